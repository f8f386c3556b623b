"""The forms in which a target is held. Each is a mixture ρ = Σ_x q_x ρ_x of items."""

import abc
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pennylane.operation import Operator
from scipy.special import entr

from pennylane_qbm._checks import require_memory
from pennylane_qbm.model.pauli import Word, entries, to_bits, to_indices

_REMEDY = 'method="variational" with a restricted or classical model needs no such matrix.'
MAX_GRAM = 4096
NEGLIGIBLE = 1e-14  # an expectation value below this is a zero, rounded


class DataCircuit(NamedTuple):
    """A circuit that prepares the data on wires 0, 1, ..., followed by those of its environment."""

    operations: Sequence[Operator]
    num_wires: int
    is_pure: bool


class Source(abc.ABC):
    """What the losses and the circuits need to know about the data."""

    num_wires: int
    shares: np.ndarray  # the q_x
    circuit: DataCircuit | None = None  # set if the data was given as gates
    is_classical = False  # whether the items are rows of bits

    @abc.abstractmethod
    def expectations(self, words: Sequence[Word]) -> np.ndarray:
        """Tr[ρ_x P], with one row per word and one column per item."""

    @cached_property
    def prepared(self) -> dict[Hashable, Any]:
        """Work that has been done on this data, kept for as long as the data lives."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "prepared"}

    def details(self) -> Sequence[np.ndarray]:
        """What else identifies the data. Checkpoints of 0.1.0 know only its ``content``."""
        return ()

    def knows(self, word: Word) -> bool:
        """Whether the data gives this word's expectation value."""
        return True

    def means(self, words: Sequence[Word]) -> np.ndarray:
        """Tr[ρ P] for each word."""
        size = max(32, (1 << 22) // len(self.shares))
        batches = (self.expectations(words[i : i + size]) for i in range(0, len(words), size))
        return np.array([row @ self.shares for batch in batches for row in batch])

    @property
    @abc.abstractmethod
    def factor(self) -> np.ndarray:
        """A matrix F with ρ = F F†."""

    @abc.abstractmethod
    def content(self) -> Sequence[np.ndarray]:
        """Arrays that together identify the data."""

    @cached_property
    def entropy(self) -> float | None:
        """−Tr[ρ log ρ], or None where it cannot be computed."""
        return float(entr(np.linalg.svd(self.factor, compute_uv=False) ** 2).sum())

    @cached_property
    def norm(self) -> float:
        """‖ρ‖₂, the root of the purity."""
        return float(np.linalg.norm(self.factor.conj().T @ self.factor))

    @cached_property
    def rows(self) -> "Rows":
        """The diagonal of ρ, as classical data."""
        return Rows.from_probabilities((abs(self.factor) ** 2).sum(axis=1))

    def density_matrix(self) -> np.ndarray:
        """ρ."""
        self._require_columns(1 << self.num_wires)
        return self.factor @ self.factor.conj().T

    def _require_columns(self, columns: int) -> None:
        what = f"The matrix of a {self.num_wires}-wire target"
        require_memory(what, 48 * columns << self.num_wires, _REMEDY)


class Rows(Source):
    """Classical data: distinct rows of bits, with their frequencies."""

    is_classical = True

    def __init__(self, bits: np.ndarray, shares: np.ndarray) -> None:
        self.bits, self.shares = np.asfortranarray(bits), shares
        self.num_wires = bits.shape[1]

    @classmethod
    def tally(cls, bits: np.ndarray, counts: np.ndarray | None = None) -> "Rows":
        """Merge equal rows."""
        packed = np.ascontiguousarray(np.packbits(bits, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        totals = np.bincount(inverse, counts)
        return cls(bits[first[totals > 0]], totals[totals > 0] / totals.sum())

    @classmethod
    def from_probabilities(cls, probabilities: np.ndarray) -> "Rows":
        """The basis states of positive probability."""
        support = np.flatnonzero(probabilities > 0)
        shares = probabilities[support]
        return cls(to_bits(support, len(probabilities).bit_length() - 1), shares / shares.sum())

    def expectations(self, words: Sequence[Word]) -> np.ndarray:
        values = np.zeros((len(words), len(self.bits)), np.int8)
        for row, word in zip(values, words, strict=True):
            if not word.x:
                columns = self.bits[:, list(word.letters(self.num_wires))]
                row[:] = 1 - 2 * np.bitwise_xor.reduce(columns, axis=1).view(np.int8)
        return values

    @cached_property
    def factor(self) -> np.ndarray:
        self._require_columns(len(self.bits))
        factor = np.zeros((1 << self.num_wires, len(self.bits)))
        factor[to_indices(self.bits), np.arange(len(self.bits))] = np.sqrt(self.shares)
        return factor

    @cached_property
    def entropy(self) -> float:
        return float(entr(self.shares).sum())

    @property
    def rows(self) -> "Rows":
        return self

    def probabilities(self) -> np.ndarray:
        """The probability of every basis state."""
        self._require_columns(1)
        return np.bincount(to_indices(self.bits), self.shares, 1 << self.num_wires)

    def content(self) -> Sequence[np.ndarray]:
        return self.bits, self.shares


class Ensemble(Source):
    """Pure states, one per row of ``vectors``. If ``merged``, their mixture is a single item."""

    def __init__(self, vectors: np.ndarray, weights: np.ndarray, *, merged: bool = False) -> None:
        self.vectors, self.weights, self.merged = vectors, weights, merged
        self.shares = np.ones(1) if merged else weights
        self.num_wires = vectors.shape[1].bit_length() - 1

    def expectations(self, words: Sequence[Word]) -> np.ndarray:
        columns, bras = np.arange(1 << self.num_wires), self.vectors.conj()
        values, masks = np.empty((len(words), len(bras))), np.array([word.x for word in words])
        for mask in set(masks.tolist()):
            chosen = np.flatnonzero(masks == mask).tolist()
            table = entries([words[i] for i in chosen], self.num_wires)
            values[chosen] = (table @ (bras[:, columns ^ mask] * self.vectors).T).real
        return values @ self.weights[:, None] if self.merged else values

    @cached_property
    def factor(self) -> np.ndarray:
        factor = self.vectors.T * np.sqrt(self.weights)
        if factor.shape[1] <= factor.shape[0]:
            return factor
        return np.asarray(np.linalg.qr(factor.conj().T, mode="r")).conj().T

    def content(self) -> Sequence[np.ndarray]:
        return self.vectors, self.weights, self.shares


class Products(Source):
    """Product states, as amplitudes of shape (items, wires, 2)."""

    def __init__(self, amplitudes: np.ndarray, shares: np.ndarray) -> None:
        self.amplitudes, self.shares = amplitudes, shares
        self.num_wires = amplitudes.shape[1]

    def expectations(self, words: Sequence[Word]) -> np.ndarray:
        values = np.ones((len(words), len(self.shares)))
        for row, word in zip(values, words, strict=True):
            for wire, letter in word.letters(self.num_wires).items():
                up, down = self.amplitudes[:, wire].T
                coherence = 2 * up.conj() * down
                bloch = coherence.real, coherence.imag, abs(up) ** 2 - abs(down) ** 2
                row *= bloch["XYZ".index(letter)]
        return values

    @cached_property
    def factor(self) -> np.ndarray:
        self._require_columns(len(self.shares))
        vectors = np.ones((len(self.shares), 1))
        for site in self.amplitudes.transpose(1, 0, 2):
            vectors = (vectors[:, :, None] * site[:, None, :]).reshape(len(site), -1)
        return Ensemble(vectors, self.shares).factor

    @cached_property
    def entropy(self) -> float | None:
        items, dimension = len(self.shares), 1 << self.num_wires
        if dimension <= min(items, MAX_GRAM):
            return super().entropy
        if items > MAX_GRAM:
            return None
        gram = np.sqrt(np.outer(self.shares, self.shares))  # has the spectrum of ρ
        for site in self.amplitudes.transpose(1, 0, 2):
            gram = gram * (site.conj() @ site.T)
        return float(entr(np.linalg.eigvalsh(gram).clip(0)).sum())

    def content(self) -> Sequence[np.ndarray]:
        return self.amplitudes, self.shares
