"""A new loss, engine or estimator is one class or three, and one line in a registry."""

from dataclasses import dataclass

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.engines.base import ClassicalMethod, Engine, Objective, Point, Value
from pennylane_qbm.engines.registry import METHODS
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.losses.registry import LOSSES
from pennylane_qbm.losses.relative_entropy import RelativeEntropy

MODEL = qbm.QBM.transverse_ising(1, 1)
RHO = ref.random_state(1, 0, real=True)
TARGET = qbm.Target.from_density_matrix(RHO)


class SquaredDistance(Loss):
    function_name = "squared_distance"

    def name(self, *, on_device):
        return "squared distance"

    def of_visible_state(self, sigma):
        difference = sigma - self.target.density_matrix()
        return np.linalg.norm(difference) ** 2, -2 * difference


def test_a_new_loss(monkeypatch):
    monkeypatch.setitem(LOSSES, "distance", SquaredDistance)
    result = qbm.fit(MODEL, TARGET, loss="distance", seed=0)
    assert result.loss_name == "squared distance"
    assert_allclose(result.density_matrix(), RHO, atol=1e-4)


class ByDifferences(Objective):
    loss_name = "relative entropy"

    def __call__(self, weights, batch=None):
        return Point(
            ref.derivative(lambda w: self.value(w).loss, weights), self.value(weights).loss
        )

    def value(self, weights):
        return Value(ref.relative_entropy(self.model, self.loss.target.density_matrix())(weights))


class DifferenceEngine(Engine):
    def objective(self, loss):
        return ByDifferences(self, loss)


@dataclass(frozen=True)
class Differences(ClassicalMethod):
    name = "differences"

    def default_loss(self, target):
        return RelativeEntropy(target)

    def engine(self, request):
        return DifferenceEngine(request)


def test_a_new_engine(monkeypatch):
    monkeypatch.setitem(METHODS, "differences", Differences)
    ours, exact = (qbm.fit(MODEL, TARGET, m, steps=3, seed=0) for m in ("differences", "exact"))
    assert_allclose(ours.weights, exact.weights, atol=1e-7)
    with pytest.raises(ValueError, match="has no QNode"):
        qbm.qnode(MODEL, TARGET, "differences")


class Doubled(qbm.Resolvent):
    def gradient(self, *arguments):
        return super().gradient(*arguments).then(lambda gradient: 2 * gradient)


def test_a_new_estimator_may_be_a_subclass():
    weights = ref.random_weights(MODEL, 0)
    exact = qp.grad(qbm.qnode(MODEL, TARGET))(weights)
    assert_allclose(qp.grad(qbm.qnode(MODEL, TARGET, Doubled()))(weights), 2 * exact, atol=2e-3)
    step = qp.GradientDescentOptimizer(0.1)
    result = qbm.fit(MODEL, TARGET, Doubled(), steps=1, optimizer=step, weights=weights)
    assert_allclose(result.weights, weights - 0.2 * exact, atol=2e-4)
