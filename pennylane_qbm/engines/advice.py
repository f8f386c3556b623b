"""Naming the methods that can train what is too large for the exact one."""

from collections.abc import Iterator
from contextlib import contextmanager

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.engines.patches import Patches
from pennylane_qbm.engines.patches.graph import graph_of
from pennylane_qbm.engines.patches.layout import working_radii
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.losses.likelihood import LikelihoodLoss
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.states.layers import is_two_layer


@contextmanager
def naming_larger_methods(model: QBM, loss: Loss) -> Iterator[None]:
    """Add to a TooLargeError each method that applies to this model and loss."""
    try:
        yield
    except TooLargeError as error:
        if not isinstance(loss, Patches.losses):
            raise
        advice = [str(error), *_patches(model, loss)]
        if "monte_carlo" not in str(error):
            advice += _chains(model, loss)
        raise TooLargeError(" ".join(advice)) from None


def _patches(model: QBM, loss: Loss) -> Iterator[str]:
    graph, default = graph_of(table_of(model)), Patches().radius
    if graph.is_classical and loss.source.is_classical:
        yield 'method="patches" trains this model at any size, by its pseudo-likelihood.'
    elif radii := working_radii(graph, default + 1.5):
        how = '"patches"' if default in radii else f"qbm.Patches(radius={radii[0]:g})"
        yield f"Each wire has few neighbours, so method={how} trains this model at any size."


def _chains(model: QBM, loss: Loss) -> Iterator[str]:
    has_two_layers = model.hidden and is_two_layer(table_of(model))
    if has_two_layers and not (isinstance(loss, LikelihoodLoss) and loss.given):
        yield 'The model has two layers, so method="monte_carlo" trains it with both of them large.'
