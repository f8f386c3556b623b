"""What a two-layer model predicts, where its exact sums are too large."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pennylane_qbm._checks import AccuracyWarning, TooLargeError, require_memory
from pennylane_qbm.circuits.experiment import Estimate
from pennylane_qbm.data.shots import MISSING, Shots
from pennylane_qbm.engines.monte_carlo import annealing, mixing, posterior
from pennylane_qbm.engines.monte_carlo.evidence import Evidence
from pennylane_qbm.engines.monte_carlo.landscape import Landscape
from pennylane_qbm.engines.monte_carlo.rows import row_sums
from pennylane_qbm.engines.monte_carlo.structure import structure_of, to_rows
from pennylane_qbm.engines.monte_carlo.sweeps import draw, generator, sampler_for
from pennylane_qbm.engines.predictor import Predictor
from pennylane_qbm.model.pauli import Sentence, Word, to_indices
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.numerics.approximate import Approximate, ApproximateArray

ANNEAL_LONGER = "Train with a larger l2=, or with more MonteCarlo(temperatures=...)."
_ANNEALED = "Estimated by annealed importance sampling, which tends to overestimate a likelihood."
_SAMPLED = "Estimated from Markov chains."
_CHAINS, _ROUNDS = 512, 16  # for an average


class ChainPredictor(Predictor):
    """Sampled answers. All but ``sample`` have fixed seeds, so that they can be repeated.

    ``known`` are columns of spins that are typical of the model, if training has left any.
    """

    def __init__(
        self,
        table: TermTable,
        weights: np.ndarray,
        known: np.ndarray | None,
        precision: float,
        temperatures: int | None,
    ) -> None:
        super().__init__(table, weights)
        self._structure, self._known = structure_of(table), known
        self._model = Landscape(self._structure, weights)
        self._precision, self._most = precision, temperatures

    def _anneal(self, landscape: Landscape, precision: float) -> annealing.Annealed:
        most = self._most or annealing.most_temperatures(landscape)
        return annealing.log_partition(landscape, self._known, precision, most, generator(0))

    @cached_property
    def annealed(self) -> annealing.Annealed:
        """log Z, with weighted samples."""
        return self._anneal(self._model, self._precision)

    def log_partition(self) -> Estimate:
        found = self.annealed
        _warn("log Z", found.trouble)
        note = f"Annealed through {found.temperatures:,} temperatures, which tends to be too low."
        notes = (note, f"It cannot be trusted: {found.trouble}.") if found.trouble else (note,)
        return Estimate(np.array(found.value), np.array(found.error), notes)

    def density_matrix(self) -> np.ndarray:
        try:
            return super().density_matrix()
        except TooLargeError as error:
            raise TooLargeError(
                f"The density matrix of {self.table} is too large to compute. Use expval, sample "
                "or probabilities(wires=...), which work at any size."
            ) from error

    def _sums(self, shots: Shots, *, hidden: bool = False) -> posterior.Sums:
        found = row_sums(self._model, shots, self._most, hidden=hidden)
        _warn("The answer", found.trouble)
        return found

    def _divisor(self, shots: Shots, given: Sequence[int]) -> posterior.Sums:
        """What each shot's sum is divided by: that of its given wires, or else Z."""
        if given:
            return self._sums(
                shots.forgetting(sorted(set(range(self.table.num_visible)) - set(given)))
            )
        total, found = self.log_partition(), posterior.Sums.zeros(len(shots), 0)
        found.logs[:] = total.value
        return posterior.Sums(*found[:4], float(total.standard_error))

    def log_likelihood(self, shots: Shots, given: Sequence[int]) -> np.ndarray:
        joint, divisor = self._sums(shots), self._divisor(shots, given)
        logs = joint.logs - divisor.logs
        errors = np.sqrt(joint.errors**2 + divisor.errors**2 + divisor.bias**2)
        return ApproximateArray(logs, errors, _ANNEALED) if errors.any() else logs

    def score(self, shots: Shots, given: Sequence[int]) -> float:
        joint, divisor = self._sums(shots), self._divisor(shots, given)
        mean = float((joint.logs - divisor.logs) @ shots.shares)
        error = np.hypot(joint.mean_error(shots.shares), divisor.mean_error(shots.shares))
        return Approximate(mean, error, _ANNEALED) if error else mean

    def hidden_means(self, shots: Shots) -> np.ndarray:
        found = self._sums(shots, hidden=True)
        if not found.hidden_errors.any():
            return found.hidden
        return ApproximateArray(found.hidden, found.hidden_errors, _SAMPLED)

    def _rounds(
        self, chains: int, basis: str, given: dict[int, int], rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """The features of some chains, again each time that they have forgotten the last."""
        landscape = self._model
        if given:
            outcomes = np.full((1, len(basis)), MISSING, np.uint8)
            outcomes[0, list(given)] = list(given.values())
            landscape = landscape.given(
                Evidence.of(self._structure, Shots.in_basis(outcomes, basis))
            )
        found = self._anneal(landscape, 5 * self._precision) if given else self.annealed
        _warn("The samples", found.trouble)
        chosen = rng.choice(len(found.shares), chains, p=found.shares)
        sampler, features = sampler_for(landscape), found.features.take(chosen, axis=1)
        sweeps, left = mixing.forget(sampler, features, rng)
        if left > mixing.STUCK:
            warnings.warn(
                f"The samples are not independent: the chains have stopped mixing, and keep a "
                f"correlation of {left:.2f} after {sweeps} sweeps. Train with a larger l2=.",
                AccuracyWarning,
                stacklevel=2,
            )
        while True:
            yield sampler.run(features, sweeps, rng)

    def _outcomes(
        self, features: np.ndarray, basis: str, given: dict[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        axes = np.array(["XYZ".index(letter) for letter in basis])
        if self._structure.is_on_visible:
            means = self._structure.spins_of(features) * (axes == 2)[:, None]
        else:
            means = self._model.bloch_vectors(features)[axes, np.arange(len(axes))]
        rows = to_rows(draw(means, rng))
        rows[:, list(given)] = list(given.values())
        return rows

    def sample(
        self, count: int, basis: str, given: dict[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        rows, chains = np.empty((count, len(basis)), np.uint8), min(max(count, 128), _CHAINS)
        rounds = self._rounds(chains, basis, given, rng)
        for start in range(0, count, chains):
            drawn = self._outcomes(next(rounds), basis, given, rng)
            rows[start : start + chains] = drawn[: count - start]
        return rows

    def probabilities(self, basis: str, wires: Sequence[int], given: dict[int, int]) -> np.ndarray:
        needed = 32 * len(basis) << len(wires)
        require_memory(f"The probabilities of {len(wires)} bits", needed, "Ask for fewer wires.")
        is_rest = len(wires) + len(given) == len(basis) and set(basis) == {"Z"}
        if self._structure.is_on_visible and is_rest:
            return super().probabilities(basis, wires, given)  # needs no Z
        needed, rng = 32 * _CHAINS << len(wires), generator(2)
        require_memory(f"The probabilities of {len(wires)} bits", needed, "Ask for fewer wires.")
        rounds, shares = (
            self._rounds(_CHAINS, basis, given, rng),
            np.zeros((1 << len(wires), _CHAINS)),
        )
        for _ in range(_ROUNDS):
            rows = self._outcomes(next(rounds), basis, given, rng)[:, list(wires)]
            shares[to_indices(rows), np.arange(_CHAINS)] += 1 / _ROUNDS
        return _mean_over_chains(shares)

    @cached_property
    def _states(self) -> list[np.ndarray]:
        rounds = self._rounds(_CHAINS, "", {}, generator(3))
        return [next(rounds).copy() for _ in range(_ROUNDS)]

    def _by_chain(self, words: Sequence[Word]) -> np.ndarray:
        """Each word's mean in each chain."""
        structure, total = self._structure, np.zeros((len(words), _CHAINS))
        order = 1 if structure.is_on_visible else -1
        parts = [word.split(self.table.num_hidden)[::order] for word in words]
        for features in self._states:
            spins, bloch = structure.spins_of(features), self._model.bloch_vectors(features)
            for row, (classical, free) in zip(total, parts, strict=True):
                if not classical.x:
                    value = spins[list(classical.letters(structure.spins))].prod(axis=0)
                    for site, letter in free.letters(structure.sites).items():
                        value = value * bloch["XYZ".index(letter), site]
                    row += value / _ROUNDS
        return total

    def expectations(self, words: Sequence[Word]) -> np.ndarray:
        return _mean_over_chains(self._by_chain(words))

    def expval(self, observable: Sentence) -> float:
        values = [c for _, c in observable] @ self._by_chain([word for word, _ in observable])
        found = _mean_over_chains(values[None], sum(abs(c) for _, c in observable))
        return Approximate(found[0], found.error[0], _SAMPLED)


def _mean_over_chains(values: np.ndarray, scale: float = 1.0) -> ApproximateArray:
    """The error is never below the share of one sample, for what is too rare to have been seen."""
    scatter = values.std(axis=1, ddof=1) / _CHAINS**0.5
    error = np.maximum(scatter, scale / (_CHAINS * _ROUNDS))
    return ApproximateArray(values.mean(axis=1), error, _SAMPLED)


def _warn(what: str, trouble: str | None) -> None:
    if trouble:
        message = f"{what} may be wrong by more than any stated error: {trouble}. {ANNEAL_LONGER}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
