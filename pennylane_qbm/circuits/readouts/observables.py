"""A circuit's ``qp.expval`` and ``qp.probs`` measurements, as few bases with scores."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.measurements import MeasurementProcess, ProbabilityMP
from pennylane.operation import Operator

from pennylane_qbm.circuits.readouts.words import Setting, settings
from pennylane_qbm.model.pauli import IDENTITY, to_indices, to_sentence
from pennylane_qbm.model.table import PauliTable


class Basis(NamedTuple):
    """Gates, wires to read, and the outputs' values on each row of outcomes."""

    rotations: list[Operator]
    wires: list[int]
    outputs: np.ndarray
    values: Callable[[np.ndarray], np.ndarray]


class Observables:
    """Measurements on wires 0 to n − 1, with their outputs numbered in order.

    Attributes:
        starts: The first output of each measurement.
        constants: The identity's part of an output, which the bases leave out.
        spread: A bound on the standard deviation of any output.
        is_real: Whether every observable is known to be a real matrix.
    """

    def __init__(self, measurements: Sequence[MeasurementProcess], n: int) -> None:
        self.bases: list[Basis] = []
        self.size, self.spread, self.is_real = 0, 1e-9, True
        self.starts: list[int] = []
        self.constants: dict[int, float] = {}
        sentences = {}
        for m in measurements:
            self.starts.append(self.size)
            if isinstance(m, ProbabilityMP) or m.obs.pauli_rep is None:
                self._add_diagonal(m)
                continue
            sentence = to_sentence("The observable", m.obs, {i: i for i in range(n)})
            self.constants[self.size] = dict(sentence).get(IDENTITY, 0.0)
            if any(word != IDENTITY for word, _ in sentence):
                sentences[self.size] = sentence
            self.size += 1
        if sentences:
            self._add_words(PauliTable(list(sentences.values()), n), np.array(list(sentences)))

    @classmethod
    def along(cls, bases: Sequence[Mapping[int, np.ndarray]]) -> "Observables":
        """The probability of every outcome in each basis, which maps wires to their axes."""
        observed = cls([], 0)
        for axes in bases:
            rotations = [gate for wire, axis in axes.items() for gate in _to_z(axis, wire)]
            outputs = observed.size + np.arange(1 << len(axes))
            observed.bases.append(Basis(rotations, list(axes), outputs, _indicators))
            observed.size, observed.spread = observed.size + len(outputs), 0.5
            observed.is_real &= not any(axis[1] for axis in axes.values())
        return observed

    def _add_diagonal(self, m: MeasurementProcess) -> None:
        if isinstance(m, ProbabilityMP):
            count, values = 1 << len(m.wires), _indicators
            self.spread = max(self.spread, 0.5)
        else:
            spectrum = np.real(m.eigvals())
            count, values = 1, partial(_lookup, spectrum)
            self.spread = max(self.spread, np.ptp(spectrum) / 2)
        outputs = self.size + np.arange(count)
        self.bases.append(Basis(m.diagonalizing_gates(), m.wires.tolist(), outputs, values))
        self.size += count
        self.is_real &= m.obs is None

    def _add_words(self, table: PauliTable, outputs: np.ndarray) -> None:
        wires, coefficients = range(table.num_wires), table.matrix.toarray()
        for setting in settings(table.words, table.num_wires):
            values = partial(_sums, setting, coefficients[setting.members])
            self.bases.append(
                Basis(setting.rotations(wires), setting.measured(wires), outputs, values)
            )
        self.spread = max(self.spread, table.norms.max())
        self.is_real &= table.is_real


def _to_z(axis: np.ndarray, wire: int) -> list[Operator]:
    """Gates after which Z reads the spin along this axis."""
    x, y, z = axis
    turns = (qp.RZ, -np.arctan2(y, x)), (qp.RY, -np.arctan2(np.hypot(x, y), z))
    return [gate(angle, wire) for gate, angle in turns if angle]


def _indicators(bits: np.ndarray) -> np.ndarray:
    return np.equal.outer(to_indices(bits), np.arange(1 << bits.shape[1])).astype(float)


def _lookup(spectrum: np.ndarray, bits: np.ndarray) -> np.ndarray:
    return spectrum[to_indices(bits), None]


def _sums(setting: Setting, coefficients: np.ndarray, bits: np.ndarray) -> np.ndarray:
    return setting.values(bits) @ coefficients
