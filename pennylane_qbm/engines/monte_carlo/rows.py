"""The sum over what each shot leaves open: exact where that is little, and otherwise sampled."""

import numpy as np

from pennylane_qbm.data.shots import Shots
from pennylane_qbm.engines.monte_carlo import posterior
from pennylane_qbm.engines.monte_carlo.landscape import Landscape
from pennylane_qbm.engines.monte_carlo.sweeps import generator
from pennylane_qbm.numerics.arrays import runs
from pennylane_qbm.states.layers import given
from pennylane_qbm.states.likelihood.diagonal import Completions, DiagonalRoute

_FEW_OPEN = 6  # bits of a row that are summed over exactly


def row_sums(model: Landscape, shots: Shots, most: int | None, *, hidden: bool) -> posterior.Sums:
    """``most`` limits the temperatures. With ``hidden``, the hidden means are found too."""
    table, open_bits = model.structure.table, (~shots.is_definite).sum(axis=1)
    found = posterior.Sums.zeros(len(shots), table.num_hidden if hidden else 0)
    hard = np.arange(len(shots))
    if layers := given(table, "visible"):
        easy, hard = hard[open_bits <= _FEW_OPEN], hard[open_bits > _FEW_OPEN]
        for run in runs(len(easy), 64 << int(open_bits[easy].max(initial=0))):
            some = shots[rows := easy[run]]
            route = DiagonalRoute(table, layers, Completions.of(some), some.shares)
            found.logs[rows] = route.logs(model.weights)
            if hidden:
                found.hidden[rows] = route.hidden_means(model.weights)
    if not len(hard):
        return found
    rest = posterior.sums(model, shots[hard], most, generator(1), hidden=hidden)
    for whole, part in zip(found[:4], rest[:4], strict=True):
        whole[hard] = part
    return posterior.Sums(*found[:4], rest.bias)
