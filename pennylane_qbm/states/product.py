"""The form of a model that is a product of single wires, given the bits of one layer."""

import numpy as np

from pennylane_qbm.data.sources import Rows, Source
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.states.base import Form
from pennylane_qbm.states.cross_entropy import cross_entropy
from pennylane_qbm.states.dense import DenseForm
from pennylane_qbm.states.eigensystem import eigensystem_of
from pennylane_qbm.states.evaluation import Differentiable, Evaluation
from pennylane_qbm.states.layered import DiagonalState, LayeredState
from pennylane_qbm.states.layers import Layers
from pennylane_qbm.states.mixture import MixtureState
from pennylane_qbm.states.reduced import target_blocks
from pennylane_qbm.states.sectors import sectors_of


class ProductForm(Form):
    """Sums over the classical layer. If both layers are classical, it takes the smaller.

    Attributes:
        given_visible: The model given its visible bits, if σ_v is diagonal.
        given_hidden: The model given its hidden bits, if σ_v is a mixture of product states.
    """

    def __init__(
        self, table: TermTable, given_visible: Layers | None, given_hidden: Layers | None
    ) -> None:
        super().__init__(table)
        self.given_visible, self.given_hidden = given_visible, given_hidden
        options = [layers for layers in (given_hidden, given_visible) if layers]
        self.summed = min(options, key=lambda layers: layers.classical)

    def check_size(self) -> None:
        self.summed.all_features()

    def state(self, weights: np.ndarray) -> LayeredState:
        kind = MixtureState if self.summed is self.given_hidden else DiagonalState
        return kind(self.table, weights, self.summed)

    def cross_entropy(self, source: Source) -> Differentiable:
        if self.given_visible:
            return self._from_rows(self.given_visible, source.rows)
        sectors = sectors_of(self.table)
        rho = target_blocks(sectors, source)
        is_one_block = sectors.frame.free_visible == self.table.num_visible

        def loss(weights: np.ndarray) -> Evaluation:
            state = MixtureState(self.table, weights, self.summed)
            quick = state.cross_entropy(rho[0, 0]) if is_one_block else None
            return quick or cross_entropy(eigensystem_of(self.table, weights), rho, source)

        return loss

    def _from_rows(self, layers: Layers, rows: Rows) -> Differentiable:
        self.check_size()
        table, features = self.table, layers.features(rows.bits)

        def loss(weights: np.ndarray) -> Evaluation:
            coefficients = table.matrix @ weights
            return Evaluation(
                float(-layers.log_traces(coefficients, features) @ rows.shares),
                lambda: table.transpose @ layers.means(coefficients, features, rows.shares),
            ).plus(self.log_partition(weights))

        return loss

    @property
    def matrix_work(self) -> int:
        if self.given_visible or not self.table.num_hidden:
            return 0
        return DenseForm(self.table).matrix_work
