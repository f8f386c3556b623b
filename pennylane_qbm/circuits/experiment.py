"""Circuits to run, and the arithmetic that turns their outcomes into an estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.measurements import Shots
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from scipy.special import bdtrc

from pennylane_qbm.circuits.outcomes import outcomes

_MAX_PROBS = 14  # beyond this many measured wires, shots come back as counts


@dataclass(frozen=True, eq=False)
class Estimate:
    """A quantity measured on a device.

    Attributes:
        value: The estimate.
        standard_error: Its standard error, entry by entry. Zero where nothing was sampled.
        notes: The classical work that went into building the circuits.
    """

    value: np.ndarray
    standard_error: np.ndarray
    notes: tuple[str, ...] = ()


class Readings(NamedTuple):
    """An experiment's totals, and their covariance if they were sampled."""

    totals: np.ndarray
    covariance: np.ndarray | None


class Registers(dict[str, int]):
    """The size of each register of a circuit, by purpose. Wires are numbered from 0."""

    def take(self, purpose: str, count: int = 1) -> list[int]:
        """Hand out ``count`` new wires."""
        start = sum(self.values())
        if count:
            self[purpose] = self.get(purpose, 0) + count
        return list(range(start, start + count))


class Probe(NamedTuple):
    """One circuit, which ends by measuring ``wires`` in the computational basis.

    ``scores`` maps rows of outcome bits to one number per slot. Their mean over the shots, or
    their median, is added to the experiment's totals at ``slots``.
    """

    operations: Sequence[Operator]
    wires: Sequence[int]
    registers: Registers
    slots: Sequence[int] | np.ndarray
    scores: Callable[[np.ndarray], np.ndarray]
    median: bool = False


@dataclass(frozen=True)
class Experiment:
    """Probes that fill ``size`` totals, and the function that makes the answer of them.

    If ``sampled``, the probes of each slot are independent random draws from a sum.
    ``passing_notes`` hold for these weights only, so a whole training run does not keep them.
    ``earlier`` holds readings of another experiment, each with the first slot that it fills.
    """

    probes: Sequence[Probe]
    size: int
    finish: Callable[[np.ndarray], Any]
    notes: tuple[str, ...] = ()
    sampled: bool = False
    passing_notes: tuple[str, ...] = ()
    earlier: tuple[tuple[int, Readings], ...] = ()

    @qp.QueuingManager.stop_recording()
    def tapes(self, shots: Shots) -> list[QuantumScript]:
        """The circuits. Each measurement carries the circuit's ``registers``, for messages."""
        tapes = []
        for probe in self.probes:
            reader = qp.counts if shots and len(probe.wires) > _MAX_PROBS else qp.probs
            measurement = reader(wires=probe.wires)
            measurement.registers = probe.registers
            tapes.append(QuantumScript(probe.operations, [measurement], shots, trainable_params=[]))
        return tapes

    def then(self, function: Callable[[Any], Any]) -> "Experiment":
        """The same circuits, with ``function`` applied to the answer."""
        return replace(self, finish=lambda totals: function(self.finish(totals)))

    def value(self, results: Sequence[Any]) -> Any:
        """The answer alone."""
        return self.finish(self.readings(results, None).totals)

    def estimate(self, results: Sequence[Any], shots: int | None) -> Estimate:
        """The answer, with its standard error propagated to first order."""
        totals, covariance = self.readings(results, shots)
        value = np.asarray(self.finish(totals))
        variance = np.zeros(value.shape)
        if covariance is not None and (noisy := np.flatnonzero(covariance.diagonal())).size:
            slopes = np.stack([self._slope(totals, slot) for slot in noisy.tolist()], axis=-1)
            variance = np.vecdot(slopes @ covariance[np.ix_(noisy, noisy)], slopes)
        return Estimate(value, np.sqrt(np.maximum(variance, 0)), self.notes + self.passing_notes)

    def _slope(self, totals: np.ndarray, slot: int) -> np.ndarray:
        step = np.zeros(self.size)
        step[slot] = 1e-5
        return np.subtract(self.finish(totals + step), self.finish(totals - step)) / 2e-5

    def readings(self, results: Sequence[Any], shots: int | None) -> Readings:
        """The totals, before ``finish`` is applied."""
        totals, squares, draws = np.zeros((3, self.size))
        covariance = np.zeros((self.size, self.size)) if shots else None
        for probe, result in zip(self.probes, results, strict=True):
            bits, frequencies = outcomes(result, len(probe.wires))
            scores, slots = probe.scores(bits), np.asarray(probe.slots)
            reading = _median(scores, frequencies) if probe.median else frequencies @ scores
            totals[slots] += reading
            squares[slots] += reading**2
            draws[slots] += 1
            if covariance is not None and shots:
                spread = _median_variance if probe.median else _mean_covariance
                covariance[np.ix_(slots, slots)] += spread(scores - reading, frequencies, shots)
        if self.sampled:  # the scatter of the draws includes their shot noise
            covariance = np.diag((draws * squares - totals**2) / np.maximum(draws - 1, 1))
        for start, known in self.earlier:
            run = slice(start, start + len(known.totals))
            totals[run] = known.totals
            if covariance is not None and known.covariance is not None:
                covariance[run, run] = known.covariance
        return Readings(totals, covariance)


def per_shot_copy(function: Callable[[Any], Any], results: Sequence[Any], shots: Shots) -> Any:
    """Apply ``function`` to a batch of results, once for each entry of a shot vector."""
    if not shots.has_partitioned_shots:
        return function(results)
    return tuple(function([result[i] for result in results]) for i in range(shots.num_copies))


def _median(scores: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    order = np.argsort(scores[:, 0])
    return scores[order[np.argmax(frequencies[order].cumsum() >= 0.5)]]


def _mean_covariance(deviations: np.ndarray, frequencies: np.ndarray, shots: int) -> np.ndarray:
    if shots == 1:
        raise ValueError("shots must be at least 2 for a standard error; got 1.")
    return (deviations.T * frequencies.clip(0)) @ deviations / (shots - 1)


def _median_variance(deviations: np.ndarray, frequencies: np.ndarray, shots: int) -> np.ndarray:
    """The exact bootstrap: how the median would scatter if these shots were drawn again."""
    order = np.argsort(deviations[:, 0])
    below = bdtrc((shots - 1) // 2, shots, frequencies[order].cumsum().clip(0, 1))
    return np.diff(below, prepend=0) @ deviations[order] ** 2
