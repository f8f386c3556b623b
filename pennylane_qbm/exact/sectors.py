"""The blocks of H, built from Pauli words, and the words' traces against blocks."""

from functools import cached_property, lru_cache

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.exact.symmetry import Frame
from pennylane_qbm.model import clifford
from pennylane_qbm.model.pauli import Word, signs
from pennylane_qbm.model.qbm import QBM

REMEDY = (
    "Use fewer wires, or a family that factorises: restricted or classical with "
    'method="variational" at any number of visible wires, semi_quantum with up to about 24. '
    'On a device, preparation="qsp" or "variational" builds no matrix.'
)


class Sectors:
    """Maps between Pauli words and arrays of blocks, of shape (sectors, size, size).

    A word has one entry per column, so no term is ever a dense matrix.
    """

    def __init__(self, model: QBM) -> None:
        self.frame = frame = Frame(model)
        self.num_wires = len(model.wires)
        self.count, self.size = 1 << frame.sector_bits, 1 << frame.block_bits
        words = model._table.words
        entry = 8 if model._table.is_real else 16
        needed = self.count * self.size * (6 * entry * self.size + 16 * len(words))
        require_memory(f"Diagonalising {model}", needed, REMEDY)

        images, flips = zip(*(clifford.conjugate(w, frame.gates) for w in words), strict=True)
        inner = [Word(self._split(w.x)[1], self._split(w.z)[1]) for w in images]
        outer = np.array([self._split(word.z)[0] for word in images])
        distinct = sorted(set(inner))
        place = {word: i for i, word in enumerate(distinct)}
        self._inner = np.array([place[word] for word in inner])
        self._signs = signs(np.arange(self.count)[:, None], outer) * flips
        self._entries = np.array([word.entries(frame.block_bits) for word in distinct])
        self.masks, self._starts, self._mask_of = np.unique(
            [word.x for word in distinct], return_index=True, return_inverse=True
        )
        self._columns = np.arange(self.size)
        self._rows = self._columns ^ self.masks[:, None]
        self.is_real = not np.iscomplexobj(self._entries)

    def _split(self, mask: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sector bits and the block bits of an index in the frame."""
        frame = self.frame
        inside = frame.num_visible - frame.own_visible
        own, visible = divmod(mask >> frame.num_hidden, 1 << inside)
        labels, hidden = divmod(mask & (1 << frame.num_hidden) - 1, 1 << frame.free_hidden)
        sector = own << (frame.num_hidden - frame.free_hidden) | labels
        return sector, visible << frame.free_hidden | hidden  # type: ignore[return-value]

    def blocks(self, coefficients: np.ndarray) -> np.ndarray:
        """The blocks of Σ_w coefficients[w] P_w."""
        spread = np.zeros((len(self._inner), len(self._entries)))
        spread[np.arange(len(spread)), self._inner] = coefficients
        terms = (self._signs @ spread)[:, :, None] * self._entries
        blocks = np.zeros((self.count, self.size, self.size), self._entries.dtype)
        blocks[:, self._rows, self._columns] = np.add.reduceat(terms, self._starts, axis=1)
        return blocks

    def times(self, word: int, blocks: np.ndarray) -> np.ndarray:
        """The word with this index, times each block."""
        inner = self._inner[word]
        scaled = blocks * (self._signs[:, word, None] * self._entries[inner])[:, :, None]
        return scaled[:, self._rows[self._mask_of[inner]]]

    def gather(self, blocks: np.ndarray) -> np.ndarray:
        """The entries A[i, i ^ x] that the words meet, of shape (sectors, masks, size)."""
        return blocks[:, self._columns, self._rows]

    def traces(self, gathered: np.ndarray) -> np.ndarray:
        """Re Tr[P_w A] for each word, from the gathered entries of A."""
        inner = np.einsum("sbi,bi->sb", gathered[:, self._mask_of], self._entries).real
        return np.einsum("sw,sw->w", self._signs, inner[:, self._inner])

    @cached_property
    def order(self) -> np.ndarray:
        """The index in the frame of each (sector, block index)."""
        sector, inner = self._split(np.arange(1 << self.num_wires))
        return np.argsort(sector * self.size + inner).reshape(self.count, self.size)

    def assemble(self, blocks: np.ndarray) -> np.ndarray:
        """The block diagonal matrix, in the frame."""
        require_memory(f"A matrix on {self.num_wires} wires", 64 << 2 * self.num_wires, REMEDY)
        matrix = np.zeros((1 << self.num_wires,) * 2, blocks.dtype)
        matrix[self.order[:, :, None], self.order[:, None, :]] = blocks
        return matrix

    def from_dense(self, matrix: np.ndarray) -> np.ndarray:
        """The part of a Hermitian matrix that a Gibbs state of the model can see."""
        rotated = clifford.rotate(self.frame.gates, matrix)
        blocks = rotated[self.order[:, :, None], self.order[:, None, :]]
        return blocks.real if self.is_real else blocks


@lru_cache(maxsize=16)
def sectors_of(model: QBM) -> Sectors:
    """The model's sectors, found once."""
    return Sectors(model)
