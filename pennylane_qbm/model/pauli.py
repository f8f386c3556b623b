"""Pauli words as pairs of bit masks. Of n wires, wire i is bit n - 1 - i."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

_PRIME = 1_000_000_007


class Word(NamedTuple):
    """The Hermitian operator i^(x·z) X^x Z^z."""

    x: int
    z: int

    def __hash__(self) -> int:
        # Python hashes 2^k by k mod 61, so the words of a wide model would collide in their
        # hundreds, and every dict of them would take quadratic time.
        return hash((self[0] % _PRIME, self[1] % _PRIME))

    @classmethod
    def of(cls, letters: Mapping[int, str], n: int) -> "Word":
        """The word with these letters at these positions."""
        x = sum(1 << (n - 1 - i) for i, letter in letters.items() if letter in "XY")
        z = sum(1 << (n - 1 - i) for i, letter in letters.items() if letter in "ZY")
        return cls(x, z)

    def letters(self, n: int) -> dict[int, str]:
        """Position to letter, in order, without the identities."""
        return {
            n - 1 - bit: "IXZY"[(self.x >> bit & 1) + 2 * (self.z >> bit & 1)]
            for bit in set_bits(self.x | self.z)
        }

    def text(self, n: int) -> str:
        """The word spelled out, such as ``"XIZ"``."""
        letters = self.letters(n)
        return "".join(letters.get(i, "I") for i in range(n))

    def on(self, wires: Sequence[Hashable]) -> qp.pauli.PauliWord:
        """The word as PennyLane's, on these wires."""
        return qp.pauli.PauliWord({wires[i]: p for i, p in self.letters(len(wires)).items()})

    def split(self, low: int) -> tuple["Word", "Word"]:
        """The factor on the leading wires, and that on the last ``low``."""
        mask = (1 << low) - 1
        return Word(self.x >> low, self.z >> low), Word(self.x & mask, self.z & mask)

    def commutes(self, other: "Word") -> bool:
        """Whether the two words commute."""
        return not ((self.x & other.z) ^ (self.z & other.x)).bit_count() & 1

    @property
    def weight(self) -> int:
        """The number of wires acted on."""
        return (self.x | self.z).bit_count()

    @property
    def is_real(self) -> bool:
        """Whether the matrix is real: the word has an even number of Y."""
        return not (self.x & self.z).bit_count() & 1

    def entries(self, n: int) -> np.ndarray:
        """The nonzero entry of each column: the word maps |i⟩ to entries[i] |i ^ x⟩."""
        return entries([self], n)[0]


IDENTITY = Word(0, 0)
Sentence = tuple[tuple[Word, float], ...]


def set_bits(mask: int) -> Iterator[int]:
    """The places of the ones in ``mask``, highest first."""
    while mask:
        bit = mask.bit_length() - 1
        yield bit
        mask ^= 1 << bit


def signs(indices: np.ndarray, z: int | np.ndarray) -> np.ndarray:
    """The eigenvalue ±1 of Z^z on each basis state."""
    return 1.0 - 2.0 * (np.bitwise_count(indices & z) & 1)


def entries(words: Sequence[Word], n: int) -> np.ndarray:
    """``Word.entries`` for many words, as rows."""
    phases = np.array([(1, 1j, -1, -1j)[(x & z).bit_count() % 4] for x, z in words])
    return phases[:, None] * signs(np.arange(1 << n), np.array([[z] for _, z in words]))


def to_bits(indices: np.ndarray, n: int) -> np.ndarray:
    """Basis-state indices as rows of n bits."""
    return (indices[:, None] >> np.arange(n - 1, -1, -1) & 1).astype(np.uint8)


def to_indices(bits: np.ndarray) -> np.ndarray:
    """Rows of bits as basis-state indices."""
    return bits @ (1 << np.arange(bits.shape[1] - 1, -1, -1))


def dense(sentence: Sentence, n: int) -> np.ndarray:
    """The matrix of a sum of words."""
    matrix, columns = np.zeros((1 << n, 1 << n), complex), np.arange(1 << n)
    for word, coefficient in sentence:
        matrix[columns ^ word.x, columns] += coefficient * word.entries(n)
    return matrix


def to_operator(sentence: Sentence, wires: Sequence[Hashable]) -> qp.operation.Operator:
    """A sum of words as a PennyLane operator, which is not queued."""
    with qp.QueuingManager.stop_recording():
        terms = [_product(word, coefficient, wires) for word, coefficient in sentence]
        return qp.sum(*terms) if len(terms) > 1 else terms[0]


def _product(word: Word, coefficient: float, wires: Sequence[Hashable]) -> qp.operation.Operator:
    """Built by hand, since ``PauliWord.operation`` mistakes a tuple label for several wires."""
    factors = [getattr(qp, p)([wires[i]]) for i, p in word.letters(len(wires)).items()]
    product = qp.prod(*factors) if len(factors) > 1 else (factors or [qp.I([wires[0]])])[0]
    return product if coefficient == 1 else qp.s_prod(coefficient, product)


def to_sentence(name: str, operator: object, positions: Mapping[Any, int]) -> Sentence:
    """A Hermitian PennyLane operator as a sorted sum of words. ``name`` names it in errors."""
    if not isinstance(operator, qp.operation.Operator):
        raise TypeError(f"{name} must be a PennyLane operator such as qp.Z(0); got {operator!r}.")
    if unknown := [wire for wire in operator.wires if wire not in positions]:
        raise ValueError(
            f"{name} must act on declared wires; {operator} acts on {unknown}, which are neither "
            "visible nor hidden."
        )
    if operator.pauli_rep is None:
        raise ValueError(
            f"{name} must be a Hermitian sum of Pauli words; got {operator}. "
            "qp.pauli_decompose turns a Hermitian matrix into one."
        )
    pairs = [(word, complex(c)) for word, c in operator.pauli_rep.items() if c != 0]
    if not all(np.isfinite(c) and abs(c.imag) <= 1e-12 * abs(c) for _, c in pairs):
        raise ValueError(
            f"{name} must be Hermitian, with finite real Pauli coefficients; got {operator}."
        )
    n = len(positions)
    return tuple(
        sorted(
            (Word.of({positions[w]: p for w, p in word.items()}, n), c.real) for word, c in pairs
        )
    )
