"""What a loss provides."""

import abc
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from pennylane_qbm.data.sources import Source
from pennylane_qbm.data.target import Target, check_target, source_of
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.states.evaluation import EPSILON, Differentiable, Doubt, Evaluation
from pennylane_qbm.states.forms import form_of

_KEPT = 6  # prepared losses per target


@dataclass(frozen=True)
class Loss(abc.ABC):
    """What training minimises: a function of the weights, for one target.

    A loss of the visible state needs only ``of_visible_state``. One with a cheaper route, or that
    is no function of σ_v, overrides ``prepare`` instead.
    """

    target: Target

    function_name: ClassVar[str]  # of its measurement
    default_method: ClassVar[str]  # that estimates it on a device
    is_curved_as_joint_state: ClassVar[bool] = False  # its natural metric is that of σ, not σ_v

    @property
    def source(self) -> Source:
        """The data."""
        return source_of(self.target)

    @abc.abstractmethod
    def name(self, *, on_device: bool) -> str:
        """What a result calls it."""

    def constant(self, *, on_device: bool) -> float:
        """The part that does not depend on the weights. A device cannot read out a circuit."""
        return 0.0

    def check(self, model: QBM) -> None:
        """Refuse a model for which the loss is not defined."""
        check_target(self.target, model)

    def of_visible_state(self, sigma: np.ndarray) -> tuple[float, np.ndarray]:
        """The value without the constant, and the operator B = −∂L/∂σ_v."""
        raise NotImplementedError

    def of_purification(self, matrix: np.ndarray) -> float | None:
        """The value from a matrix F with σ_v = F F†, or None if that does not settle it."""
        return None

    def prepare(self, model: QBM) -> Differentiable:
        """Do the work that does not depend on the weights, for ``classical``."""
        form = form_of(table_of(model))
        form.check_size()

        def evaluate(weights: np.ndarray) -> Evaluation:
            state = form.state(weights)
            value, operator = self.of_visible_state(state.visible_matrix)
            return Evaluation(value, lambda: state.pullback(operator))

        return evaluate

    def classical(self, model: QBM) -> Differentiable:
        """The loss without its constant, computed classically."""
        return once_per_source(
            self.source,
            (self.options(), model),
            lambda: _doubting_huge_weights(self.prepare(model), table_of(model)),
        )

    def options(self) -> tuple[Hashable, ...]:
        """What tells this loss from others of the same target."""
        return type(self), *(getattr(self, field.name) for field in fields(self)[1:])


def _doubting_huge_weights(function: Differentiable, table: TermTable) -> Differentiable:
    """Energies are rounded in proportion to their size, on whatever route they are computed."""

    def evaluate(weights: np.ndarray) -> Evaluation:
        found = function(weights)
        error = 4 * EPSILON * float(abs(table.matrix @ weights).sum())
        doubt = Doubt.if_large("the weights are so large that energies are rounded", error, error)
        return Evaluation(found.value, found.gradient, doubt or found.doubt)

    return evaluate


def once_per_source(source: Source, key: Hashable, prepare: Callable[[], Any]) -> Any:
    """``prepare()``, kept for as long as the data lives."""
    prepared = source.prepared
    if key not in prepared:
        prepared[key] = prepare()
        for old in list(prepared)[:-_KEPT]:
            del prepared[old]
    return prepared[key]
