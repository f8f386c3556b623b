"""What a model with given weights predicts."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.circuits.experiment import Estimate
from pennylane_qbm.data.shots import MISSING, Shots
from pennylane_qbm.model.pauli import Sentence, Word, to_bits
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.states.base import State
from pennylane_qbm.states.forms import form_of


class Predictor:
    """Exact answers to the questions of a ``Result``. Wires are given by their positions.

    What would not fit in memory raises TooLargeError. An approximate engine subclasses this, and
    returns ``Approximate`` numbers where it has no exact ones.
    """

    def __init__(self, table: TermTable, weights: np.ndarray) -> None:
        self.table, self.weights, self.form = table, weights, form_of(table)

    @cached_property
    def state(self) -> State:
        """The exact state."""
        return self.form.state(self.weights)

    def density_matrix(self) -> np.ndarray:
        """σ_v."""
        return self.state.visible_matrix

    def log_partition(self) -> Estimate:
        """log Z."""
        return Estimate(np.array(self.state.log_partition), np.array(0.0))

    def expectations(self, words: Sequence[Word]) -> np.ndarray:
        """Tr[σ P] for words on any of the model's wires."""
        return self.state.expectations(words)

    def expval(self, observable: Sentence) -> float:
        """Tr[σ O]."""
        return float(self.expectations([w for w, _ in observable]) @ [c for _, c in observable])

    def probabilities(self, basis: str, wires: Sequence[int], given: dict[int, int]) -> np.ndarray:
        """The distribution of the outcomes on these wires, given those on some others."""
        n = self.table.num_visible
        if list(wires) == list(range(n)):
            return self.state.distribution(basis).probabilities()
        require_memory(
            f"The probabilities of {len(wires)} bits", 32 * n << len(wires), "Ask for fewer wires."
        )
        outcomes = np.full((1 << len(wires), n), MISSING, np.uint8)
        outcomes[:, list(wires)] = to_bits(np.arange(len(outcomes)), len(wires))
        outcomes[:, list(given)] = list(given.values())
        return self.form.route(Shots.in_basis(outcomes, basis)).distribution(self.weights)

    def log_likelihood(self, shots: Shots, given: Sequence[int]) -> np.ndarray:
        """The log probability of each shot, conditional on its outcomes on the ``given`` wires."""
        if given:
            predicted = sorted(set(range(self.table.num_visible)) - set(given))
            both = self.form.route(shots.minus(shots.forgetting(predicted))).logs(self.weights)
            return both[: len(shots)] - both[len(shots) :]
        route = self.form.route(shots)
        log_partition = 0.0 if route.is_normalised else self.state.log_partition
        return route.logs(self.weights) - log_partition

    def score(self, shots: Shots, given: Sequence[int]) -> float:
        """The mean of ``log_likelihood``."""
        return float(self.log_likelihood(shots, given) @ shots.shares)

    def sample(
        self, count: int, basis: str, given: dict[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        """Rows of outcomes that agree with those ``given``."""
        return self.state.distribution(basis).sample(count, given, rng)

    def hidden_means(self, shots: Shots) -> np.ndarray:
        """The Bloch vector of each hidden wire after each shot, of shape (shots, hidden, 3)."""
        return self.form.route(shots).hidden_means(self.weights)
