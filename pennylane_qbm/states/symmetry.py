"""Pauli symmetries of a model, and the frame in which they are single Z operators.

Only symmetries whose visible parts commute are used, so that σ_v is block diagonal too. In the
frame the visible wires are ordered (own, shared, free) and so are the hidden ones. The own wires
of both layers and the shared hidden wires label the sectors of H. The own and shared visible
wires label the blocks of σ_v.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

from pennylane_qbm.model.clifford import Gate, diagonalise
from pennylane_qbm.model.pauli import Word, set_bits
from pennylane_qbm.model.table import TermTable


class Frame:
    """A Clifford change of basis that makes H block diagonal for all weights."""

    def __init__(self, table: TermTable) -> None:
        self.num_visible, self.num_hidden = nv, nh = table.num_visible, table.num_hidden
        words = table.words
        parts = [word.split(nh) for word in words]
        self._visible = _commuting(_commutant((v for v, _ in parts), nv), 0)
        self._hidden = _commuting(_commutant((h for _, h in parts), nh), 0)
        own = [Word(x << nh, z << nh) for x, z in self._visible] + self._hidden
        across = _commutant([*words, *own], nv + nh) if nh else []
        shared = _commuting(_independent(across, own, nv + nh), nh)
        self._shared = [word.split(nh) for word in shared]
        self.own_visible, self.own_hidden = len(self._visible), len(self._hidden)
        self.shared = len(shared)
        self.sector_bits = len(own) + len(shared)
        self.block_bits = nv + nh - self.sector_bits
        self.free_hidden = nh - self.own_hidden - self.shared
        self.free_visible = nv - self.own_visible - self.shared

    @cached_property
    def visible_gates(self) -> list[Gate]:
        """The change of basis on the visible register."""
        return diagonalise(self._visible + [v for v, _ in self._shared], self.num_visible)[0]

    @cached_property
    def gates(self) -> list[Gate]:
        """The change of basis on all wires."""
        nh = self.num_hidden
        hidden = diagonalise(self._hidden + [h for _, h in self._shared], nh)[0]
        links = [
            Gate("CNOT", self.free_hidden + i, nh + self.free_visible + i)
            for i in range(self.shared)
        ]
        return [gate.shifted(nh) for gate in self.visible_gates] + hidden + links


def in_span(words: Iterable[Word], generators: Iterable[Word], n: int) -> list[bool]:
    """Which words are products of the generators, and so have every Pauli symmetry of theirs."""
    rows: dict[int, int] = {}
    _echelon((x << n | z for x, z in generators), rows)
    return [not _reduce(x << n | z, rows) for x, z in words]


def _reduce(vector: int, rows: dict[int, int]) -> int:
    while (lead := vector.bit_length() - 1) in rows:
        vector ^= rows[lead]
    return vector


def _echelon(vectors: Iterable[int], rows: dict[int, int]) -> list[int]:
    """Add vectors over GF(2) to ``rows``, keyed by leading bit. Returns those that were new."""
    added = []
    for vector in vectors:
        if vector := _reduce(vector, rows):
            rows[vector.bit_length() - 1] = vector
            added.append(vector)
    return added


def _commutant(words: Iterable[Word], n: int) -> list[Word]:
    """Generators of the words that commute with all of ``words``, those made of Z first."""
    rows: dict[int, int] = {}
    _echelon({word.z << n | word.x for word in words}, rows)
    solutions = {free: 1 << free for free in range(2 * n) if free not in rows}
    for lead in sorted(rows):
        for bit in list(set_bits(rows[lead]))[1:]:
            rows[lead] ^= rows.get(bit, 0)
        for free in list(set_bits(rows[lead]))[1:]:
            solutions[free] |= 1 << lead
    return [Word(*divmod(vector, 1 << n)) for vector in solutions.values()]


def _independent(words: Sequence[Word], known: Sequence[Word], n: int) -> list[Word]:
    """Generators of the span of ``words`` modulo that of ``known``."""
    rows: dict[int, int] = {}
    _echelon((x << n | z for x, z in known), rows)
    return [Word(*divmod(v, 1 << n)) for v in _echelon((x << n | z for x, z in words), rows)]


def _commuting(words: Sequence[Word], low: int) -> list[Word]:
    """Generators of a subgroup that commutes on the last ``low`` wires and on the others."""
    chosen, rest = [], list(words)
    if not any(word.x for word in rest):
        return rest
    mask = (1 << low) - 1
    while rest:
        chosen.append(word := rest.pop(0))
        for part in Word(word.x & mask, word.z & mask), Word(word.x & ~mask, word.z & ~mask):
            clashes = [i for i, other in enumerate(rest) if not part.commutes(other)]
            for i in clashes[1:]:
                rest[i] = Word(rest[i].x ^ rest[clashes[0]].x, rest[i].z ^ rest[clashes[0]].z)
            if clashes:
                del rest[clashes[0]]
    return chosen
