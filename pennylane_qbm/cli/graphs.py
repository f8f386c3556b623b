"""The models that ``fit --graph`` stands for."""

import argparse
import re
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.data.files.text import read_text
from pennylane_qbm.data.target import Target, source_of
from pennylane_qbm.model.qbm import QBM

Edges = list[tuple[Any, Any]]


def model_on_graph(target: Target, args: argparse.Namespace, hidden: int | None) -> QBM:
    """The model with so many hidden units, or for None with those that an edge file names."""
    n = target.num_wires
    edges = _edges(args.graph, n)
    names = list(dict.fromkeys(node for edge in edges for node in edge if isinstance(node, str)))
    if hidden is not None:
        if hidden and names:
            raise ValueError(f"{args.graph} names its own hidden wires, so leave --hidden out.")
        names = [f"h{j}" for j in range(_checks.integer("--hidden", hidden, 0))]
        edges = [edge for edge in edges if all(isinstance(node, int) for node in edge)]
        ends = np.linspace(0, n - 1, hidden + 1).round().astype(int).tolist()
        edges += [
            (i, name) for j, name in enumerate(names) for i in range(ends[j], ends[j + 1] + 1)
        ]
    usual = "Z" if source_of(target).is_classical else "XZ"
    fields = usual if args.fields is None else args.fields.upper()
    graph = SimpleNamespace(nodes=[*range(n), *names], edges=lambda: edges)
    return QBM.on_graph(graph, fields, (args.couplings or "ZZ").upper().split(","), names)


def check_is_not_written(args: argparse.Namespace) -> None:
    """Refuse an output that would replace the edge file."""
    outputs = {Path(path).expanduser().resolve() for path in (args.out, args.plot) if path}
    if args.graph and Path(args.graph).expanduser().resolve() in outputs:
        raise ValueError("--out and --plot must differ from the file of --graph.")


def _edges(shape: str, n: int) -> Edges:
    if shape in ("chain", "ring"):
        return [(i, (i + 1) % n) for i in range(n if shape == "ring" and n > 2 else n - 1)]
    if shape == "all":
        return list(combinations(range(n), 2))
    if sides := re.fullmatch(r"grid:(\d+)[x×](\d+)", shape):
        rows, columns = map(int, sides.groups())
        if rows * columns != n:
            raise ValueError(f"--graph {shape} has {rows * columns} wires, but the data has {n}.")
        across = [(i, i + 1) for i in range(n) if (i + 1) % columns]
        return across + [(i, i + columns) for i in range(n - columns)]
    if not (path := Path(shape).expanduser()).is_file():
        raise ValueError(
            f"--graph must be chain, ring, all, grid:ROWSxCOLUMNS or a file; got {shape!r}."
        )
    lines = (
        line.partition("#")[0].replace(",", " ").split() for line in read_text(path).splitlines()
    )
    edges = [_edge(cells, f"{shape}, line {i + 1}", n) for i, cells in enumerate(lines) if cells]
    if not edges:
        raise ValueError(f"{shape} must hold at least one edge; it has none.")
    return edges


def _edge(cells: list[str], where: str, n: int) -> tuple[Any, Any]:
    """A number is a column of the data, and a name such as h1 a hidden wire."""
    nodes = [int(cell) if cell.isdecimal() else cell for cell in cells]
    are_wires = (x < n if isinstance(x, int) else re.fullmatch(r"h\d*", x) for x in nodes)
    if len(nodes) != 2 or nodes[0] == nodes[1] or not all(are_wires):
        raise ValueError(
            f"{where}: an edge must be two different wires, each a number from 0 to {n - 1} or a "
            f"hidden wire such as h1; got {' '.join(cells)!r:.80}. Start other lines with #."
        )
    return nodes[0], nodes[1]
