"""A shallow circuit for mixed states, whose entropy is known from its angles.

A Markov chain of bits is prepared on the work wires and copied to the model's. Layers of gates
then turn those basis states into eigenvectors, which leaves the entropy as it is.
"""

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from scipy.special import entr

from pennylane_qbm.model.pauli import IDENTITY, Sentence, Word
from pennylane_qbm.model.qbm import QBM, table_of


class Ansatz:
    """Gates on 2n wires. Every angle belongs to one Pauli rotation; the chain's come first."""

    def __init__(self, model: QBM, layers: int) -> None:
        self.n = n = len(model.wires)
        axes = (qp.RY,) if table_of(model).is_real else (qp.RY, qp.RX)
        self._axes = len(axes)
        coupled = {p for w in table_of(model).words for p in combinations(w.letters(n), 2)}
        self.layout: list[tuple[type, tuple[int, ...]]] = [(qp.RY, (n,))]
        for i in range(n + 1, 2 * n):
            self.layout += [(qp.RY, (i,)), (qp.CZ, (i - 1, i)), (qp.RY, (i,))]
        self.layout += [(qp.CNOT, (n + i, i)) for i in range(n)]
        turns = [(axis, (i,)) for i in range(n) for axis in axes]
        self.layout += turns
        for _ in range(layers if coupled else 0):
            for pair in _in_rounds(coupled):
                inner = [(axis, (i,)) for i in pair for axis in axes]
                self.layout += [(qp.CZ, pair), *inner, (qp.CZ, pair)]
            self.layout += turns
        self.slots = [i for i, (gate, _) in enumerate(self.layout) if gate.num_params]  # type: ignore[attr-defined]

    def start(self, rng: np.random.Generator, tilt: float) -> np.ndarray:
        """Angles for a nearly maximally mixed state, whose basis is tilted from Z toward X."""
        angles, first = 0.1 * rng.normal(size=len(self.slots)), 2 * self.n - 1
        angles[:first:2] += np.pi / 2
        angles[first : first + self._axes * self.n : self._axes] += tilt
        return angles

    def gates(self, angles: np.ndarray, wires: Sequence[Hashable]) -> list[Operator]:
        """The circuit."""
        values = dict(zip(self.slots, angles.tolist(), strict=True))
        return [
            gate(*([values[i]] if i in values else []), wires=[wires[w] for w in where])
            for i, (gate, where) in enumerate(self.layout)
        ]

    def _transitions(self, angles: np.ndarray) -> np.ndarray:
        """P(bit i = b | bit i − 1 = a), indexed [i, a, b]."""
        before, after = np.r_[0, angles[1 : 2 * self.n - 1 : 2]], angles[: 2 * self.n : 2]
        halves = np.c_[after + before, after - before] / 2
        return np.stack([np.cos(halves) ** 2, np.sin(halves) ** 2], axis=-1)

    def entropy(self, angles: np.ndarray) -> float:
        """The entropy of the state."""
        marginal, total = np.array([1.0, 0.0]), 0.0
        for table in self._transitions(angles):
            marginal, total = marginal @ table, total + marginal @ entr(table).sum(axis=1)
        return float(total)

    def log_probability(self, angles: np.ndarray) -> Sentence:
        """log p of the chain's bits less a constant, as words on the work wires."""
        hadamard, words = np.array([[1, 1], [1, -1]]) / 2, []
        for i, table in enumerate(self._transitions(angles)):
            spectrum, bit = hadamard @ np.log(table.clip(1e-12)) @ hadamard, 1 << self.n - 1 - i
            words += [
                (Word(0, bit * (2 * a + b)), spectrum[a, b])
                for a in range(1 + (i > 0))
                for b in (0, 1)
            ]
        return tuple((word, float(c)) for word, c in words if word != IDENTITY)


def _in_rounds(pairs: set[tuple[int, int]]) -> list[tuple[int, int]]:
    """The pairs, ordered so that runs of them share no wire, which keeps the circuit shallow."""
    ordered, left = [], sorted(pairs)
    while left:
        busy: set[int] = set()
        for pair in list(left):
            if busy.isdisjoint(pair):
                busy.update(pair)
                ordered.append(pair)
                left.remove(pair)
    return ordered
