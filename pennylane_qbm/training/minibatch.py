"""The optimizer for gradients that come from a few rows at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.engines.base import Objective, Traits
from pennylane_qbm.training.descent import Descent

_MEMORY_OF_SQUARE = 0.999


@dataclass(frozen=True)
class MinibatchAdam:
    """Adam in centred coordinates, at a rate that falls to zero as a power of the steps left."""

    rate: float
    momentum: float = 0.9
    power: int = 1

    def __call__(self, descent: Descent) -> None:
        basis, transpose = descent.rules.basis, descent.rules.basis.T.tocsr()
        mean, square = descent.memory.setdefault("moments", np.zeros((2, basis.shape[1])))
        is_constrained = descent.rules.limit < np.inf or descent.rules.penalty.l1
        while True:
            point = descent.evaluate(descent.weights)
            descent.check(point)
            # A centred step goes downhill only if it leaves out the weights that cannot move.
            movable = descent.movable(point) if is_constrained else True
            gradient = transpose @ (point.gradient * movable)
            count = descent.memory.get("count", 0) + 1
            mean += (1 - self.momentum) * (gradient - mean)
            square += (1 - _MEMORY_OF_SQUARE) * (gradient**2 - square)
            descent.memory["count"] = count
            unbias = np.sqrt(1 - _MEMORY_OF_SQUARE**count) / (1 - self.momentum**count)
            rate = self.rate * unbias * (1 - descent.taken / descent.rules.steps) ** self.power
            step = basis @ (rate * mean / (np.sqrt(square) + 1e-8)) * movable
            descent.advance(point, descent.project(descent.weights - step, point))


def with_batches(objective: Objective, batch_size: Any) -> Traits:
    """The objective's traits, once ``fit``'s ``batch_size`` is taken into account."""
    traits, loss = objective.traits, objective.loss
    if (size := _checks.optional_integer("batch_size", batch_size, 1)) is None:
        return traits
    if loss.target is None or not loss.is_mean_over(loss.source):
        raise ValueError(
            f"batch_size needs a loss that is a mean over rows, shots or states, and the "
            f"{objective.loss_name} of this target is not; got batch_size={size}. Leave it out. "
            'For shots, loss="likelihood" is such a mean.'
        )
    every = traits.validate_every if traits.batch_size else max(traits.validate_every, 20)
    return replace(
        traits, batch_size=size, is_stochastic=True, is_replayable=False, validate_every=every
    )
