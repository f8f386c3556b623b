"""The one place that picks how a model's states are held."""

from functools import lru_cache

import numpy as np

from pennylane_qbm.model.table import TermTable
from pennylane_qbm.states.base import Form, State
from pennylane_qbm.states.dense import DenseForm
from pennylane_qbm.states.layers import given
from pennylane_qbm.states.product import ProductForm


@lru_cache(maxsize=32)
def form_of(table: TermTable) -> Form:
    """Sums of products where a layer is classical; otherwise dense matrices, sector by sector."""
    layers = given(table, "visible"), given(table, "hidden")
    return ProductForm(table, *layers) if any(layers) else DenseForm(table)


def state_of(table: TermTable, weights: np.ndarray) -> State:
    """The Gibbs state at these weights."""
    return form_of(table).state(weights)
