"""The Gibbs state from one diagonalisation, and derivatives of expectation values in it."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from pennylane_qbm.exact.factorised import log_sum_exp
from pennylane_qbm.exact.sectors import sectors_of
from pennylane_qbm.model import clifford
from pennylane_qbm.model.qbm import QBM

FLOOR = -600.0  # the smallest log of a relative population that is kept; e^600 is still finite
_CHUNK = 1 << 17  # matrix entries that are worked on at a time, to stay in the cache


def dagger(matrices: np.ndarray) -> np.ndarray:
    """The adjoint of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def exp_slopes(logs: np.ndarray) -> np.ndarray:
    """(e^a − e^b)/(a − b) for every pair along the last axis, accurate at and near ties."""
    values = np.exp(np.maximum(logs, FLOOR))
    gaps = logs[..., :, None] - logs[..., None, :]
    slopes = values[..., :, None] - values[..., None, :]
    near = np.flatnonzero(abs(gaps) < 1e-2)
    small = gaps.flat[near]
    small[small == 0] = 1e-300
    gaps.flat[near] = 1
    slopes /= gaps
    slopes.flat[near] = values.flat[near // logs.shape[-1]] * (np.expm1(-small) / -small)
    return slopes


class Thermal:
    """σ = e^(−H)/Z, held as the eigensystem of each sector of H."""

    def __init__(self, model: QBM, weights: np.ndarray) -> None:
        self.model, self.sectors = model, sectors_of(model)
        self.energies, self.vectors = self.sectors.eigensystem(model._table.matrix @ weights)
        self.log_partition = log_sum_exp(-self.energies)
        self.logs = -self.energies - self.log_partition
        self.populations = np.exp(self.logs)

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
        return self.model._table.transpose @ words


def thermal_state(model: QBM, weights: np.ndarray) -> Thermal:
    """The Gibbs state. The last one is kept, so a loss and its gradient share it."""
    return _thermal_state(model, np.asarray(weights, float).tobytes())


@lru_cache(maxsize=1)
def _thermal_state(model: QBM, weights: bytes) -> Thermal:
    return Thermal(model, np.frombuffer(weights))
