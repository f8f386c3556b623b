"""Any loss, computed classically and without approximation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.data.sources import Source
from pennylane_qbm.data.target import Target
from pennylane_qbm.device import QBMDevice
from pennylane_qbm.engines.advice import naming_larger_methods
from pennylane_qbm.engines.base import (
    ClassicalMethod,
    Engine,
    Objective,
    Point,
    Request,
    Traits,
    Value,
)
from pennylane_qbm.estimators.exact import exact_grad
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.losses.measurement import measure
from pennylane_qbm.losses.relative_entropy import RelativeEntropy


@dataclass(frozen=True)
class Exact(ClassicalMethod):
    """Compute the loss and its gradient on your computer, without approximation.

    It trains any loss of any model that fits in memory. Its own loss is :func:`relative_entropy`.
    """

    name = "exact"

    def default_loss(self, target: Target) -> Loss:
        return RelativeEntropy(target)

    def engine(self, request: Request) -> Engine:
        return ExactEngine(request)


class ExactEngine(Engine):
    """Lets each loss take its own classical route."""

    def objective(self, loss: Loss) -> Objective:
        return ExactObjective(self, loss)

    def qnode(self, loss: Loss) -> qp.QNode:
        model, device = self.request.model, self.request.device
        loss.classical(model)  # refuses now what is too large or incomplete

        def circuit(weights: Any) -> Any:
            GibbsState(weights, model)
            return measure(loss)

        runs_on = device if isinstance(device, QBMDevice) else QBMDevice()
        return qp.QNode(circuit, runs_on, shots=None, diff_method=exact_grad)


class ExactObjective(Objective):
    """The value and the gradient, from one evaluation."""

    def __init__(self, engine: Engine, loss: Loss) -> None:
        super().__init__(engine, loss)
        with naming_larger_methods(self.model, loss):
            self._evaluate = loss.classical(self.model)
        self._constant = loss.constant(on_device=False)
        self.loss_name = loss.name(on_device=False)
        self.traits = Traits(can_lose_digits=loss.can_lose_digits(self.model))

    def __call__(self, weights: np.ndarray, batch: Source | None = None) -> Point:
        evaluate = self._evaluate if batch is None else self.loss.on(batch).classical(self.model)
        evaluation = evaluate(weights)
        doubt = evaluation.doubt.cause if evaluation.doubt else None
        return Point(evaluation.gradient(), evaluation.value + self._constant, doubt=doubt)

    def value(self, weights: np.ndarray) -> Value:
        evaluation = self._evaluate(weights)
        doubt = evaluation.doubt.cause if evaluation.doubt else None
        return Value(evaluation.value + self._constant, doubt=doubt)

    def exact_relative_entropy(self, value: float | None) -> float | None:
        is_just_that = (
            isinstance(self.loss, RelativeEntropy) and self.loss.target.entropy is not None
        )
        return value if is_just_that else None
