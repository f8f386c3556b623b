"""Cutting the loss of a classical model into pieces."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pennylane_qbm.data.sources import Rows
from pennylane_qbm.engines.patches.classical import Flips, Neighbourhood
from pennylane_qbm.engines.patches.crowd import Crowd, Fields
from pennylane_qbm.engines.patches.graph import Graph
from pennylane_qbm.engines.patches.piece import Piece

_ROWS = 1 << 13  # the most rows in one piece


def classical_pieces(
    graph: Graph, centres: Sequence[int], rows_on: Callable[[list[int]], Rows], *, has_rows: bool
) -> Iterator[Piece]:
    """``rows_on`` gives the data on some wires; on any number of them, if it ``has_rows``."""
    if has_rows and not graph.table.num_hidden and (crowd := Crowd(graph, centres)).is_dense:
        for bits, shares in _cut(rows_on(list(range(graph.num_visible)))):
            yield Fields(crowd, bits, shares)
        return
    alike: dict[frozenset[int], list[int]] = {}
    for centre in centres:  # those that touch the same hidden wires share their fields
        hidden = frozenset(wire for wire in graph.neighbours[centre] if wire >= graph.num_visible)
        alike.setdefault(hidden if has_rows and hidden else frozenset([centre]), []).append(centre)
    for members in alike.values():
        around = Neighbourhood(graph, members)
        for bits, shares in _cut(rows_on(around.wires)):
            yield Flips(around, bits, shares)


def _cut(rows: Rows) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for start in range(0, len(rows.shares), _ROWS):
        run = slice(start, start + _ROWS)
        yield np.ascontiguousarray(rows.bits[run].T, np.uint8), rows.shares[run]


def rows_within(rows: Rows, positions: list[int]) -> Rows:
    """The distinct rows on some wires, which are in order."""
    if len(positions) == rows.num_wires:
        return rows
    if len(positions) <= 16 and len(rows.shots.alphabet) == 2:
        return Rows.from_probabilities(rows.shots.histogram(positions))
    return Rows.tally(rows.bits[:, positions], rows.shares)
