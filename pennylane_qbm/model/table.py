"""A list of terms as one sparse matrix over their distinct Pauli words."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pennylane_qbm.model.pauli import IDENTITY, Sentence, Word

_HASHED = 256  # about this many terms of a large table go into its hash


class Factors(NamedTuple):
    """The distinct factors that some words have on one layer, and which of them each word has."""

    words: list[Word]
    which: np.ndarray


class PauliTable:
    """The terms G_k = Σ_w matrix[w, k] words[w], over their distinct words."""

    def __init__(self, sentences: Sequence[Sentence], num_wires: int) -> None:
        index: dict[Word, int] = {}
        rows = [index.setdefault(word, len(index)) for terms in sentences for word, _ in terms]
        values = [coefficient for terms in sentences for _, coefficient in terms]
        columns = np.repeat(np.arange(len(sentences)), list(map(len, sentences)))
        self.sentences = tuple(sentences)
        self.num_wires = num_wires
        self.words = tuple(index)
        self.matrix = scipy.sparse.csr_array((values, (rows, columns)))
        self.transpose = self.matrix.T.tocsr()

    @cached_property
    def norms(self) -> np.ndarray:
        """An upper bound on the norm of each term, its identity part aside."""
        return abs(self.transpose) @ np.array([word != IDENTITY for word in self.words], float)

    @cached_property
    def is_real(self) -> bool:
        """Whether every term is a real matrix."""
        return all(word.is_real for word in self.words)

    @cached_property
    def is_off_diagonal(self) -> np.ndarray:
        """Whether each term holds an X or a Y."""
        return abs(self.transpose) @ np.array([bool(word.x) for word in self.words], float) > 0

    def words_of(self, terms: Sequence[int]) -> tuple[Word, ...]:
        """The words, with the identity in place of each that these terms do not hold."""
        held = set(self.transpose[list(terms)].indices.tolist())
        return tuple(word if i in held else IDENTITY for i, word in enumerate(self.words))

    def hamiltonian(self, weights: np.ndarray) -> Sentence:
        """H as a sum of words, without the identity and without zero coefficients."""
        pairs = zip(self.words, (self.matrix @ weights).tolist(), strict=True)
        return tuple((word, c) for word, c in pairs if c and word != IDENTITY)


class TermTable(PauliTable):
    """A model without its wire labels: all that the numbers depend on.

    The visible wires come first. Equal tables share whatever has been worked out for one of them.
    """

    def __init__(self, sentences: Sequence[Sentence], num_visible: int, num_hidden: int) -> None:
        super().__init__(sentences, num_visible + num_hidden)
        self.num_visible, self.num_hidden = num_visible, num_hidden
        self.num_weights = len(self.sentences)
        sample = self.sentences[:: 1 + self.num_weights // _HASHED]
        self._hash = hash((sample, self.num_weights, num_visible, num_hidden))

    @cached_property
    def factors(self) -> tuple[Factors, Factors]:
        """Each word as a word on the visible wires times a word on the hidden ones."""
        low, mask = self.num_hidden, (1 << self.num_hidden) - 1
        visible = _distinct(Word(x >> low, z >> low) for x, z in self.words)
        return visible, _distinct(Word(x & mask, z & mask) for x, z in self.words)

    @cached_property
    def digest(self) -> bytes:
        """Equal only for equal tables. The hash is not: it is the same for −Z and −2Z."""
        digest = hashlib.sha256(f"{self.num_visible} {self.num_hidden}".encode())
        for sentence in self.sentences:
            term = " ".join(f"{word.x:x} {word.z:x} {float(c).hex()}" for word, c in sentence)
            digest.update(f";{term}".encode())
        return digest.digest()

    @cached_property
    def hidden_axes(self) -> np.ndarray:
        """Which of X, Y and Z the terms apply to each hidden wire; Z, for a wire with none."""
        used = np.zeros((self.num_hidden, 3), bool)
        for word in self.factors[1].words:
            for wire, letter in word.letters(self.num_hidden).items():
                used[wire, "XYZ".index(letter)] = True
        used[:, 2] |= ~used.any(axis=1)
        return used

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TermTable) and self.__reduce__() == other.__reduce__()

    def __reduce__(self) -> tuple[Any, ...]:
        return TermTable, (self.sentences, self.num_visible, self.num_hidden)

    def __repr__(self) -> str:
        layers = f"{self.num_visible} visible + {self.num_hidden} hidden"
        return f"<QBM: {layers}, {self.num_weights} weights>"


def _distinct(words: Iterable[Word]) -> Factors:
    places: dict[Word, int] = {}
    index = np.array([places.setdefault(word, len(places)) for word in words])
    return Factors(list(places), index)
