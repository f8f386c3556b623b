"""The Gibbs state from one diagonalisation, and derivatives of expectation values in it."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pennylane_qbm.model import clifford
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.numerics.arrays import dagger, log_sum_exp
from pennylane_qbm.numerics.divided import exp_slopes
from pennylane_qbm.states.evaluation import EPSILON
from pennylane_qbm.states.sectors import sectors_of

_CHUNK = 1 << 17  # matrix entries that are worked on at a time, to stay in the cache


class Eigensystem:
    """σ = e^(−H)/Z, held as the eigensystem of each sector of H.

    ``solved`` is the energies and the eigenvectors, if they are known already.
    """

    def __init__(self, table: TermTable, weights: np.ndarray, solved: Any = None) -> None:
        self.table, self.weights, self.sectors = table, weights, sectors_of(table)
        energies, vectors = solved or self.sectors.eigensystem(table.matrix @ weights)
        self.energies, self.vectors = energies, vectors
        self.log_partition = log_sum_exp(-self.energies)
        self.logs = -self.energies - self.log_partition
        self.populations = np.exp(self.logs)

    @property
    def reach(self) -> float:
        """1 + ‖H‖, the factor by which rounding in H exceeds that of a number near 1."""
        return 1 + float(abs(self.energies).max())

    def jittered(self) -> "Eigensystem":
        """A copy with fresh errors of the kind that an eigensolver makes, but 16 times as large.

        What comes out the same from both does not hang on rounding.
        """
        rng, size = np.random.default_rng(0), 16 * EPSILON

        def noise() -> np.ndarray:
            real, imaginary = rng.normal(size=(2, *self.vectors.shape))
            return real + 1j * imaginary if np.iscomplexobj(self.vectors) else real

        gaps = abs(self.energies[:, :, None] - self.energies[:, None, :])
        turn = noise() * (self.reach / np.sqrt(self.sectors.size)) / np.maximum(gaps, 1)
        errors = self.vectors @ (turn - dagger(turn)) + self.vectors * noise()
        shifts = self.reach * rng.normal(size=self.energies.shape)
        solved = self.energies + size * shifts, self.vectors + size * errors
        return Eigensystem(self.table, self.weights, solved)

    def chunks(self) -> Iterator[slice]:
        """Runs of sectors that are small enough to work on at once."""
        step = max(1, _CHUNK // self.sectors.size**2)
        return (slice(start, start + step) for start in range(0, self.sectors.count, step))

    def traces(self, right_factor: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Re Tr[P_w A V†] for each word, where ``right_factor`` gives A for a run of sectors."""
        gathered = [
            self.sectors.gather(right_factor(run), self.vectors[run]) for run in self.chunks()
        ]
        return self.sectors.traces(np.concatenate(gathered))

    @cached_property
    def means(self) -> np.ndarray:
        """Tr[σ P_w] for each word."""
        return self.traces(lambda run: self.vectors[run] * self.populations[run, None, :])

    def dense(self, values: np.ndarray) -> np.ndarray:
        """The matrix with H's eigenvectors and these eigenvalues."""
        matrix = self.sectors.assemble((self.vectors * values[:, None, :]) @ dagger(self.vectors))
        return clifford.rotate(self.sectors.frame.gates, matrix, inverse=True)

    def eigenbasis(self) -> tuple[np.ndarray, np.ndarray]:
        """The populations, and a matrix with the eigenvectors of H as its columns."""
        matrix, populations = self.sectors.assemble(self.vectors), np.empty(self.populations.size)
        populations[self.sectors.order] = self.populations
        return populations, clifford.apply(self.sectors.frame.gates, matrix, inverse=True)

    def response(self, observable: np.ndarray) -> np.ndarray:
        """The gradient of Tr[σ O] in the weights, for a Hermitian matrix O."""
        inner = dagger(self.vectors) @ self.sectors.from_dense(observable) @ self.vectors
        mean = np.einsum("sii,si->", inner, self.populations).real
        inner = inner * exp_slopes(self.logs)
        words = mean * self.means - self.traces(lambda run: self.vectors[run] @ inner[run])
        return self.table.transpose @ words


def eigensystem_of(table: TermTable, weights: np.ndarray) -> Eigensystem:
    """The Gibbs state. The last one is kept, so a loss and its gradient share it."""
    return _last_eigensystem(table, np.asarray(weights, float).tobytes())


@lru_cache(maxsize=1)
def _last_eigensystem(table: TermTable, weights: bytes) -> Eigensystem:
    return Eigensystem(table, np.frombuffer(weights))
