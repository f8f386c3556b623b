"""From the argument ``loss`` to a loss. A new one is added here, and nowhere else."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pennylane.operation import Operator

from pennylane_qbm import _checks
from pennylane_qbm.data.target import Target
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.losses.bound import VariationalBound
from pennylane_qbm.losses.energy import Energy
from pennylane_qbm.losses.function import FunctionLoss
from pennylane_qbm.losses.likelihood import Likelihood, LikelihoodLoss
from pennylane_qbm.losses.relative_entropy import RelativeEntropy
from pennylane_qbm.model.qbm import QBM

LOSSES: dict[str, Callable[[Target], Loss]] = {
    "relative_entropy": RelativeEntropy,
    "variational_bound": VariationalBound,
    "likelihood": LikelihoodLoss,
}


def resolve_loss(loss: Any, target: Any, model: QBM) -> Loss:
    """The loss that a name, a :class:`Likelihood`, an observable or a function stands for."""
    if isinstance(loss, Loss):
        return replace(loss, target=target)
    if isinstance(loss, Likelihood):
        return LikelihoodLoss(target, tuple(loss.given))
    if isinstance(loss, Operator):
        return Energy.of(loss, target, model)
    if callable(loss):
        return FunctionLoss(target, loss)
    what = "loss, unless it is a qbm.Likelihood, an observable or a function,"
    _checks.one_of(what, loss, LOSSES)
    return LOSSES[loss](target)
