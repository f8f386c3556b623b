"""Many Gibbs states of one small model, each with its own coefficients, worked on together."""

from functools import cached_property, lru_cache

import numpy as np

from pennylane_qbm.model import clifford
from pennylane_qbm.model.pauli import Word
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.numerics.arrays import dagger
from pennylane_qbm.numerics.divided import FLOOR, exp_slopes
from pennylane_qbm.numerics.eigensolver import eigh
from pennylane_qbm.states.sectors import Sectors

_CHUNK = 1 << 16  # matrix entries that are worked on at a time, to stay in the cache


class StackForm:
    """The sectors of a list of words, and the blocks that they give the visible state.

    Attributes:
        shape: The numbers of own labels and of shared labels, and the size of a block.
        batch: How many states are best worked on at a time.
        work: Roughly the arithmetic that one state takes.
    """

    def __init__(self, words: tuple[Word, ...], num_visible: int, num_hidden: int) -> None:
        sectors = Sectors(TermTable([((word, 1.0),) for word in words], num_visible, num_hidden))
        frame, self.count, self.size = sectors.frame, sectors.count, sectors.size
        self.shape = 1 << frame.own_visible, 1 << frame.shared, 1 << frame.free_visible
        self.is_real, self.dimension = sectors.is_real, 1 << num_visible
        self.batch = max(1, _CHUNK // max(self.count * self.size**2, self.dimension**2))
        self.work = self.count * self.size**2 * (self.size + 100)
        self._gates = tuple(frame.visible_gates)
        self._places, entries = sectors.word_entries()
        self._to_places, self._to_words = entries.T.tocsr(), entries.conj()

    def hamiltonians(self, coefficients: np.ndarray) -> np.ndarray:
        """The sectors of H for each row of coefficients, as one stack of matrices."""
        flat = np.zeros((len(coefficients), self.count * self.size**2), self._to_places.dtype)
        flat[:, self._places] = (self._to_places @ coefficients.T).T
        return flat.reshape(-1, self.size, self.size)

    def traces(self, sectors: np.ndarray) -> np.ndarray:
        """Tr[P_w A] for each word, and each Hermitian A that is laid out like ``hamiltonians``."""
        flat = sectors.reshape(-1, self.count * self.size**2)
        return (self._to_words @ flat.take(self._places, axis=1).T).T.real

    def blocks_of(self, matrices: np.ndarray) -> np.ndarray:
        """The part of each visible operator that the visible state can see."""
        count, free = self.shape[0] * self.shape[1], self.shape[2]
        if self._gates:
            turn = _unitary(self._gates, self.dimension)
            matrices = matrices.real if self.is_real and np.isrealobj(turn) else matrices
            rows = (turn @ np.ascontiguousarray(matrices)).reshape(-1, count, free, self.dimension)
            blocks = rows @ dagger(turn.reshape(count, free, -1))
        else:
            blocks = np.einsum("sbibj->sbij", matrices.reshape(-1, count, free, count, free))
        blocks = blocks.reshape(-1, *self.shape, free)
        return np.ascontiguousarray(blocks.real if self.is_real else blocks)

    def dense(self, blocks: np.ndarray) -> np.ndarray:
        """The visible operators with these blocks, in the computational basis."""
        count, free = self.shape[0] * self.shape[1], self.shape[2]
        blocks, square = blocks.reshape(-1, count, free, free), (-1, *[self.dimension] * 2)
        if self._gates:
            turn = _unitary(self._gates, self.dimension)
            return dagger(turn) @ (blocks @ turn.reshape(count, free, -1)).reshape(square)
        matrices = np.zeros((len(blocks), count, free, count, free), blocks.dtype)
        np.einsum("sbibj->sbij", matrices)[:] = blocks
        return matrices.reshape(square)


@lru_cache(maxsize=256)
def stack_form(words: tuple[Word, ...], num_visible: int, num_hidden: int) -> StackForm:
    """The form of these words, found once."""
    return StackForm(words, num_visible, num_hidden)


@lru_cache(maxsize=32)
def _unitary(gates: tuple[clifford.Gate, ...], dimension: int) -> np.ndarray:
    return clifford.apply(gates, np.eye(dimension))


class Stack:
    """One Gibbs state for each row of coefficients.

    Attributes:
        log_partitions: log Z of each state.
        reach: 1 + ‖H‖ for each, the factor by which rounding in H exceeds that of a number near 1.
    """

    def __init__(self, form: StackForm, coefficients: np.ndarray) -> None:
        self.form = form
        energies, self._vectors = eigh(form.hamiltonians(coefficients))
        energies = energies.reshape(len(coefficients), -1)
        lowest = energies.min(axis=1, keepdims=True)
        self.log_partitions = np.log(np.exp(lowest - energies).sum(axis=1)) - lowest[:, 0]
        self.reach = 1 + abs(energies).max(axis=1)
        self._logs = (-energies - self.log_partitions[:, None]).reshape(-1, form.size)

    def _by_visible(self, sectors: np.ndarray) -> np.ndarray:
        """The axes become state, own label, hidden label, shared label, visible row, the rest."""
        own, shared, free = self.form.shape
        return sectors.reshape(len(self.reach), own, self.form.count // own, shared, free, -1)

    @cached_property
    def blocks(self) -> np.ndarray:
        """The blocks of each visible state."""
        roots = np.exp(np.maximum(self._logs, FLOOR) / 2)
        factor = self._by_visible(self._vectors * roots[:, None, :])
        return (factor @ dagger(factor)).sum(axis=2)

    @cached_property
    def visible_matrices(self) -> np.ndarray:
        """Each visible state, in the computational basis."""
        return self.form.dense(self.blocks)

    def pullback(self, blocks: np.ndarray) -> np.ndarray:
        """−Tr[B ∂Tr_h e^(−H)]/Z in the coefficient of each word, from the blocks of each B.

        That is the whole gradient of a loss that does not depend on the norm of the state.
        """
        vectors, bras = self._vectors, dagger(self._vectors)
        inner = bras @ (blocks[:, :, None] @ self._by_visible(vectors)).reshape(vectors.shape)
        inner *= exp_slopes(self._logs)
        return self.form.traces(vectors @ inner @ bras)
