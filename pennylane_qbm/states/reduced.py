"""The visible state σ_v, block by block, and derivatives through it."""

from functools import cached_property

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.data.sources import Rows, Source
from pennylane_qbm.model import clifford
from pennylane_qbm.numerics.arrays import dagger
from pennylane_qbm.numerics.divided import FLOOR, exp_slopes
from pennylane_qbm.numerics.graded import graded_svd
from pennylane_qbm.states.eigensystem import Eigensystem
from pennylane_qbm.states.evaluation import EPSILON
from pennylane_qbm.states.sectors import REMEDY, Sectors


def positive_eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, accurate relative to the largest and kept positive, and eigenvectors."""
    values, vectors = np.linalg.eigh(matrices)
    return np.maximum(values, EPSILON * values[..., -1:]).clip(np.exp(FLOOR)), vectors


def target_blocks(sectors: Sectors, source: Source) -> np.ndarray:
    """The part of ρ that σ_v can see, of shape (own, shared, free, free)."""
    frame, gates = sectors.frame, sectors.frame.visible_gates
    shape = 1 << frame.own_visible, 1 << frame.shared, 1 << frame.free_visible
    if isinstance(source, Rows) and all(gate.kind == "CNOT" for gate in gates):
        diagonal = clifford.apply(gates, source.probabilities()[:, None])
        return diagonal.reshape(*shape, 1) * np.eye(shape[2])
    factor = clifford.apply(gates, source.factor).reshape(*shape, -1)
    blocks = factor @ dagger(factor)
    return np.ascontiguousarray(blocks.real) if sectors.is_real else blocks


class Reduced:
    """The blocks of σ_v. Those with the same own label share a scale, so none underflows."""

    def __init__(self, system: Eigensystem) -> None:
        self.system, frame = system, system.sectors.frame
        self.shape = 1 << frame.own_visible, 1 << frame.shared, 1 << frame.free_visible
        self.owner = np.arange(system.sectors.count) // (system.sectors.count // self.shape[0])
        self.log_scales = system.logs.reshape(self.shape[0], -1).max(axis=1)
        self.logs = system.logs - self.log_scales[self.owner, None]
        self.roots = np.exp(np.maximum(self.logs, FLOOR) / 2)

    def by_visible(self, matrices: np.ndarray) -> np.ndarray:
        """Sector matrices with the hidden row index moved to the columns."""
        return matrices.reshape(len(matrices), *self.shape[1:], -1)

    @cached_property
    def blocks(self) -> np.ndarray:
        """The blocks, each still to be multiplied by e^log_scale."""
        vectors = self.system.vectors
        blocks = np.zeros((*self.shape, self.shape[2]), vectors.dtype)
        for run in self.system.chunks():
            factor = self.by_visible(vectors[run] * self.roots[run, None, :])
            first, last = self.owner[run][[0, -1]]
            grams = (factor @ dagger(factor)).reshape(last + 1 - first, -1, *blocks.shape[1:])
            blocks[first : last + 1] += grams.sum(axis=1)
        return blocks

    def dense(self) -> np.ndarray:
        """σ_v in the computational basis."""
        frame, count = self.system.sectors.frame, self.shape[0] * self.shape[1]
        require_memory("The visible density matrix", 64 << 2 * frame.num_visible, REMEDY)
        blocks = self.blocks * np.exp(self.log_scales)[:, None, None, None]
        matrix = np.zeros((count, self.shape[2]) * 2, blocks.dtype)
        matrix[range(count), :, range(count), :] = blocks.reshape(count, *blocks.shape[2:])
        matrix = matrix.reshape(1 << frame.num_visible, -1)
        return clifford.rotate(frame.visible_gates, matrix, inverse=True)

    def graded_spectrum(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every eigenvalue of the blocks to full accuracy, U, and (U† ⊗ I) V likewise."""
        own, shared, free = self.shape
        vectors = self.system.vectors.reshape(own, len(self.owner) // own, shared, free, -1)
        roots = np.tile(self.roots, vectors.shape[-1] // self.roots.shape[1]).reshape(own, -1)
        values, bases = np.empty(self.shape), np.empty((*self.shape, free), vectors.dtype)
        turned = np.empty_like(vectors)
        for a, c in np.ndindex(own, shared):
            wide = vectors[a, :, c].swapaxes(0, 1).reshape(free, -1)
            left, singular, right = graded_svd(wide * roots[a])
            ratios = singular[:, None] / roots[a]
            wide = np.where(ratios < 1, ratios * right, dagger(left) @ wide)
            turned[a, :, c] = wide.reshape(free, vectors.shape[1], -1).swapaxes(0, 1)
            values[a, c], bases[a, c] = singular**2, left
        return values, bases, turned.reshape(self.system.vectors.shape)

    def blocks_of(self, operator: np.ndarray) -> np.ndarray:
        """The part of a visible operator that σ_v can see, scaled to go with ``blocks``."""
        sectors, count = self.system.sectors, self.shape[0] * self.shape[1]
        turned = clifford.rotate(sectors.frame.visible_gates, operator)
        blocks = turned.reshape((count, self.shape[2]) * 2)[range(count), :, range(count), :]
        blocks = blocks.reshape(*self.shape, -1) * np.exp(self.log_scales)[:, None, None, None]
        return np.ascontiguousarray(blocks.real) if sectors.is_real else blocks

    def pullback(self, pulled: np.ndarray, vectors: np.ndarray, mean: float) -> np.ndarray:
        """−∂Tr[B σ_v] in the coefficient of each word.

        ``pulled`` holds the blocks of B, ``vectors`` the eigenvectors of H in the same basis, and
        ``mean`` is Tr[B σ_v].
        """
        system = self.system
        size = system.sectors.size
        panel = min(size, max(64, size // 16))
        diagonal = np.arange(panel)

        def right_factor(run: slice) -> np.ndarray:
            # C is Hermitian and only real parts of traces are read, so its lower triangle,
            # doubled, does for it. That halves both products.
            applied = pulled[self.owner[run]] @ self.by_visible(vectors[run])
            applied, bras = applied.reshape(vectors[run].shape), dagger(vectors[run])
            slopes = exp_slopes(self.logs[run])
            for start in range(0, size, panel):
                below, columns = slice(start, size), slice(start, start + panel)
                inner = (bras[:, below] @ applied[:, :, columns]) * slopes[:, below, columns]
                inner[:, diagonal, diagonal] -= mean * system.populations[run, columns]
                inner[:, panel:] *= 2
                applied[:, :, columns] = system.vectors[run, :, below] @ inner
            return applied

        return system.traces(right_factor)
