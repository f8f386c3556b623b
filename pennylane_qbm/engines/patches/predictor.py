"""Answers about a model that is too large to diagonalise, from regions of it.

Each is worked out twice: on a region as large as is quick, and on one that reaches half as far.
The difference is its error.
"""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import compress

import numpy as np

from pennylane_qbm._checks import AccuracyWarning, TooLargeError
from pennylane_qbm.circuits.experiment import Estimate
from pennylane_qbm.data.shots import Shots
from pennylane_qbm.engines.patches import chain_rule, sampler
from pennylane_qbm.engines.patches.classical import parities
from pennylane_qbm.engines.patches.graph import Graph, graph_of
from pennylane_qbm.engines.patches.layout import MAX_WIRES
from pennylane_qbm.engines.patches.regions import distributions, pairs_of_regions, states
from pennylane_qbm.engines.predictor import Predictor
from pennylane_qbm.losses.base import once
from pennylane_qbm.model.pauli import Sentence, Word, to_indices
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.numerics.approximate import Approximate, ApproximateArray
from pennylane_qbm.states.likelihood.dense import Projectors

_CHAINS = 4096
_SETTLED = 0.02  # a change between the two regions that is small enough to trust
_NOTE = (
    "It comes from the Gibbs states of small regions of the model. The error is the change from "
    "regions that reach half as far."
)
_SAMPLED = "It comes from Markov chains. The error is their noise plus their drift."


class PatchPredictor(Predictor):
    """Local questions are answered approximately. The others are exact, or refused."""

    def __init__(self, table: TermTable, weights: np.ndarray) -> None:
        super().__init__(table, weights)
        self._graph = graph_of(table)
        self._coefficients = self._graph.coefficients(weights)
        self._odds: dict[Hashable, sampler.Conditionals] = {}  # by basis

    @staticmethod
    def suits(graph: Graph) -> bool:
        """Whether a model is classical, or couples each wire to few others."""
        return graph.is_classical or max(map(len, graph.neighbours)) < MAX_WIRES

    def expectations(self, words: Sequence[Word]) -> ApproximateArray:
        spelled = [word.letters(self.table.num_wires) for word in words]
        try:
            wide, narrow = self._from_regions(spelled)
        except TooLargeError:
            if not self._graph.is_classical or max(map(max, filter(None, spelled))) >= self._n:
                raise
            return self._from_chains(spelled)
        is_unsettled = abs(wide - narrow) > np.clip(abs(wide) / 10, 1e-9, _SETTLED)
        self._warn_if_ordered(wire for word in compress(spelled, is_unsettled) for wire in word)
        return ApproximateArray(wide, abs(wide - narrow), _NOTE)

    def _warn_if_ordered(self, wires: Iterable[int]) -> None:
        """An answer that still changes with its region's size may never settle, in a magnet."""
        if any(self._graph.branching(wire, self._coefficients) > 1 for wire in set(wires)):
            warnings.warn(
                "This answer may be wrong by more than its error says: it still changes with the "
                "size of the region that it comes from, and the couplings there are strong enough "
                "to carry correlations far. Compare it with an estimate from result.sample.",
                AccuracyWarning,
                stacklevel=2,
            )

    def _from_regions(self, spelled: list[dict[int, str]]) -> np.ndarray:
        on: dict[tuple[int, ...], list[int]] = {}
        for index, letters in enumerate(spelled):
            if letters:
                on.setdefault(tuple(letters), []).append(index)
        cores, values = list(on), np.ones((2, len(spelled)))
        regions = pairs_of_regions(self._graph, cores)
        for place, state in states(self._graph, self._coefficients, regions):
            core, rows = cores[place // 2], np.arange(len(state))
            for index in on[core]:
                word = Word.of(dict(enumerate(spelled[index].values())), len(core))
                values[place % 2, index] = (
                    state[rows, rows ^ word.x] @ word.entries(len(core))
                ).real
        return values

    def _from_chains(self, spelled: list[dict[int, str]]) -> ApproximateArray:
        """Means of visible words in a diagonal state, where those with an X or a Y are zero."""
        rows = self._chains
        values = parities(np.asarray(rows).T, [tuple(letters) for letters in spelled])
        noise = np.sqrt(values.var(axis=1) + 1 / _CHAINS) / np.sqrt(_CHAINS)
        is_diagonal = np.array([set(letters.values()) <= {"Z"} for letters in spelled])
        errors = (noise + 2 * rows.error.max()) * is_diagonal
        return ApproximateArray(values.mean(axis=1) * is_diagonal, errors, _SAMPLED)

    @cached_property
    def _chains(self) -> ApproximateArray:
        return self.sample(_CHAINS, "Z" * self._n, {}, np.random.default_rng(0))

    @property
    def _n(self) -> int:
        return self.table.num_visible

    def expval(self, observable: Sentence) -> Approximate:
        means = self.expectations([word for word, _ in observable])
        factors = np.array([c for _, c in observable])
        return Approximate(means @ factors, means.error @ abs(factors), means.note)

    def probabilities(self, basis: str, wires: Sequence[int], given: dict[int, int]) -> np.ndarray:
        try:
            regions = pairs_of_regions(self._graph, [wires], keep_visible=True)
        except TooLargeError as refusal:
            with suppress(TooLargeError):
                return super().probabilities(basis, wires, given)
            if not self._graph.is_classical or 1 << len(wires) > _CHAINS:
                raise refusal from None
            return self._frequencies(basis, wires, given)
        tables = distributions(self._graph, self._coefficients, regions, basis)
        (wide, leeway), (narrow, _) = (
            self._conditioned(table, region.kept, region.wires, len(wires), given)
            for table, region in zip(tables, regions, strict=True)
        )
        if abs(wide - narrow).max() > np.clip(np.ptp(wide) / 20, 1e-9, _SETTLED / 2):
            self._warn_if_ordered(wires)
        return ApproximateArray(wide, np.maximum(abs(wide - narrow), leeway), _NOTE)

    def _conditioned(
        self,
        table: np.ndarray,
        kept: Sequence[int],
        inside: Sequence[int],
        asked: int,
        given: dict[int, int],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distribution of the first wires, and how far what is given outside could move it.

        That acts through the region's rim, so no more than any outcomes on the rim would.
        """
        others = [wire for wire in kept[asked:] if wire not in given]
        table = table[(..., *(given.get(wire, slice(None)) for wire in kept[asked:]))]
        rim = self._graph.beside(self._graph.beside(inside)) if given.keys() - set(inside) else ()
        inner = tuple(asked + i for i, wire in enumerate(others) if wire not in rim)
        by_rim = table.sum(axis=inner).reshape(1 << asked, -1)
        chances = by_rim.sum(axis=1) / by_rim.sum()
        return chances, abs(by_rim / by_rim.sum(axis=0) - chances[:, None]).max(axis=1)

    def _frequencies(self, basis: str, wires: Sequence[int], given: dict[int, int]) -> np.ndarray:
        rows = self.sample(_CHAINS, basis, given, np.random.default_rng(0))
        counts = np.bincount(to_indices(rows[:, list(wires)]), minlength=1 << len(wires))
        errors = np.sqrt(counts + 1) / _CHAINS + rows.error.max()
        return ApproximateArray(counts / _CHAINS, errors, _SAMPLED)

    def sample(
        self, count: int, basis: str, given: dict[int, int], rng: np.random.Generator
    ) -> ApproximateArray:
        if not self._graph.is_classical:
            make = partial(sampler.FromRegions, self._graph, self._coefficients, basis)
            return sampler.draw(self._graph, once(self._odds, basis, make), count, given, rng)
        in_z = {wire: bit for wire, bit in given.items() if basis[wire] == "Z"}
        odds = sampler.ClosedForm(self._graph, self._coefficients)
        rows = sampler.draw(self._graph, odds, count, in_z, rng)
        for wire in (wire for wire, letter in enumerate(basis) if letter != "Z"):
            rows[:, wire] = given[wire] if wire in given else rng.integers(2, size=count)
        return rows

    def log_partition(self) -> Estimate:
        with suppress(TooLargeError):
            shares = chain_rule.log_partition(self._graph, self._coefficients)
            errors = abs(shares[0] - shares[1])
            self._warn_if_ordered(np.flatnonzero(errors > _SETTLED).tolist())
            return Estimate(np.array(shares[0].sum()), np.array(errors.sum()), (_NOTE,))
        with _too_densely_coupled():
            return super().log_partition()

    def _logs(self, shots: Shots, given: Sequence[int]) -> np.ndarray | None:
        """Log probabilities from the wide and the narrow regions; None if those are of no use."""
        if self._graph.is_classical and self._n - len(given) <= 4 and shots.is_definite.all():
            return None  # the exact answer is a short sum
        with suppress(TooLargeError):
            logs = chain_rule.log_likelihood(self._graph, self._coefficients, shots)
            if given:
                alone = shots.forgetting(sorted(set(range(self._n)) - set(given)))
                logs -= chain_rule.log_likelihood(self._graph, self._coefficients, alone)
            return logs
        return None

    def log_likelihood(self, shots: Shots, given: Sequence[int]) -> np.ndarray:
        if (logs := self._logs(shots, given)) is None:
            with _too_densely_coupled():
                return super().log_likelihood(shots, given)
        return ApproximateArray(logs[0], abs(logs[0] - logs[1]), _NOTE)

    def score(self, shots: Shots, given: Sequence[int]) -> float:
        if (logs := self._logs(shots, given)) is None:
            with _too_densely_coupled():
                return float(super().log_likelihood(shots, given) @ shots.shares)
        wide, narrow = logs @ shots.shares
        return Approximate(wide, abs(wide - narrow), _NOTE)

    def hidden_means(self, shots: Shots) -> np.ndarray:
        if self._graph.is_classical and shots.is_definite.all():
            return super().hidden_means(shots)
        cores = [(wire,) for wire in range(self._n, self.table.num_wires)]
        regions = pairs_of_regions(self._graph, cores, keep_visible=True)
        means = np.empty((2, len(shots), len(cores), 3))
        for place, state in states(self._graph, self._coefficients, regions):
            means[place % 2, :, place // 2] = _bloch(state, shots, regions[place].kept[1:])
        return ApproximateArray(means[0], abs(means[0] - means[1]), _NOTE)


@contextmanager
def _too_densely_coupled() -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise TooLargeError(
            "This needs the partition function, and the model is too large for an exact one and "
            "too densely coupled for one from small regions. To compare such models, train with "
            "validation= and read result.validation_loss."
        ) from None


def _bloch(state: np.ndarray, shots: Shots, wires: Sequence[int]) -> np.ndarray:
    """The Bloch vector of a state's first wire, after each shot on its other wires."""
    (up, above), (below, down) = state.reshape(2, len(state) // 2, 2, -1).swapaxes(1, 2)
    operators = np.array([up + down, above + below, 1j * (above - below), up - down])
    traces = Projectors(shots.on(wires)).traces(operators) if wires else operators[:, 0].real.T
    return traces[:, 1:] / traces[:, :1]
