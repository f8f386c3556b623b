"""Clifford circuits that turn commuting Pauli words into single Z operators."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pennylane_qbm.model.pauli import Word, set_bits


class Gate(NamedTuple):
    """H or S on ``bit``, or a CNOT from ``control`` onto ``bit``."""

    kind: str
    bit: int
    control: int = 0

    def shifted(self, by: int) -> "Gate":
        """The same gate once ``by`` wires are appended to the register."""
        return Gate(self.kind, self.bit + by, self.control + by)


def conjugate(word: Word, gates: Iterable[Gate]) -> tuple[Word, int]:
    """The word and the sign of C P C†, where C applies the gates in order."""
    (x, z), flips = word, 0
    for kind, bit, control in gates:
        xb, zb = x >> bit & 1, z >> bit & 1
        if kind == "CNOT":
            xc, zc = x >> control & 1, z >> control & 1
            flips ^= xc & zb & (xb ^ zc ^ 1)
            x, z = x ^ xc << bit, z ^ zb << control
        elif kind == "H":
            flips ^= xb & zb
            x, z = x ^ (xb ^ zb) << bit, z ^ (xb ^ zb) << bit
        else:
            flips ^= xb & zb
            z ^= xb << bit
    return Word(x, z), 1 - 2 * flips


def diagonalise(words: Iterable[Word], n: int) -> tuple[list[Gate], int]:
    """Gates that send the k-th independent word to ±Z on wire k, and the number of such words.

    The words must commute. The gates are real unless a word has an odd number of Y.
    """
    gates: list[Gate] = []
    rank = 0
    for original in words:
        word = conjugate(original, gates)[0]
        if word.x:
            pivot, *others = set_bits(word.x)
            gates += [Gate("CNOT", bit, pivot) for bit in others]
            gates += [Gate("H", pivot)] if word.is_real else [Gate("S", pivot), Gate("H", pivot)]
            word = conjugate(original, gates)[0]
        unused = word.z & ((1 << (n - rank)) - 1)
        if not unused:
            continue
        home = n - 1 - rank
        if not unused >> home:
            gates.append(Gate("CNOT", unused.bit_length() - 1, home))
        gates += [Gate("CNOT", home, bit) for bit in set_bits(word.z) if bit != home]
        rank += 1
    return gates, rank


def apply(gates: Sequence[Gate], matrix: np.ndarray, *, inverse: bool = False) -> np.ndarray:
    """C @ matrix, or C† @ matrix."""
    rows = np.arange(len(matrix))
    for kind, bit, control in reversed(gates) if inverse else gates:
        ones = (rows >> bit & 1)[:, None]
        if kind == "CNOT":
            matrix = matrix[rows ^ (rows >> control & 1) << bit]
        elif kind == "H":
            matrix = (matrix * (1 - 2 * ones) + matrix[rows ^ 1 << bit]) / np.sqrt(2)
        else:
            matrix = matrix * np.where(ones, -1j if inverse else 1j, 1)
    return matrix


def rotate(gates: Sequence[Gate], operator: np.ndarray, *, inverse: bool = False) -> np.ndarray:
    """C A C†, or C† A C."""
    if not gates:
        return operator
    left = apply(gates, operator, inverse=inverse)
    return apply(gates, left.conj().T, inverse=inverse).conj().T
