"""Large weights: every number is right to 1e-6, or comes with a warning."""

import warnings

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm

PLUS = qbm.Target.from_states([2**-0.5, 2**-0.5])


def unless_flagged(function, *args):
    with warnings.catch_warnings():
        warnings.simplefilter("error", qbm.AccuracyWarning)
        try:
            return function(*args)
        except qbm.AccuracyWarning:
            return None


@pytest.mark.parametrize("w", [10, 20, 30, 40, 400])
def test_a_strong_field_against_the_data(w):
    loss, weights = (
        qbm.qnode(qbm.QBM.transverse_ising(1, 1), PLUS),
        qp.numpy.array([w, 0, 0, 0, 0.0]),
    )
    assert loss(weights) == pytest.approx(2 * w, abs=1e-6)
    assert_allclose(qp.grad(loss)(weights), [2, 0, 0, 0, 0], atol=1e-6)


def test_moderate_fields_on_many_wires():
    model, size = qbm.QBM.restricted(8, 1), 4 * np.sqrt(2)
    weights = qp.numpy.array(4.0 * (np.arange(model.num_weights) < 16))
    loss = qbm.qnode(model, qbm.Target.from_samples(["0" * 8]))
    assert loss(weights) == pytest.approx(8 * (4 + np.log(2 * np.cosh(size))), abs=1e-9)
    across = np.tanh(size) / np.sqrt(2)
    assert_allclose(qp.grad(loss)(weights)[:16], np.tile([across, 1 + across], 8), atol=1e-9)


@pytest.mark.parametrize("name", [name for name, m in ref.MODELS.items() if len(m.wires) <= 4])
def test_sparse_and_large_weights_are_right_or_flagged(name):
    model, rng, right = ref.MODELS[name], np.random.default_rng(0), 0
    size, dimension = model.num_weights, 2 ** len(model.visible)
    pure = [np.eye(dimension)[0], np.full(dimension, dimension**-0.5)]
    states = [*(np.outer(v, v) for v in pure), ref.random_state(len(model.visible), 1)]
    for case in range(count := 12 if len(model.wires) < 4 else 3):
        weights = rng.choice([5, 15, 30]) * rng.choice([-1, 1, rng.random()], size)
        weights *= np.where(rng.random(size) < rng.choice([0.3, 0.6]), 1, rng.choice([0, 1e-9]))
        rho, direction = states[case % 3], rng.normal(size=size) / np.sqrt(size)
        value, slope = ref.precise_loss_and_slope(model, rho, weights, direction)
        loss, weights = (
            qbm.qnode(model, qbm.Target.from_density_matrix(rho)),
            qp.numpy.array(weights),
        )
        found, gradient = unless_flagged(loss, weights), unless_flagged(qp.grad(loss), weights)
        assert found is None or found == pytest.approx(value, abs=1e-6)
        assert gradient is None or gradient @ direction == pytest.approx(slope, abs=1e-6)
        right += gradient is not None
    assert right >= count / 2  # or warning of everything would pass


def test_what_rounding_has_spoilt_is_flagged_with_its_cause():
    loss = qbm.qnode(qbm.QBM.transverse_ising(1, 1), PLUS)
    with pytest.warns(qbm.AccuracyWarning, match="The loss may be wrong.*below rounding error"):
        loss(np.array([45, 0, 0, 0, 1e-18]))
    with pytest.warns(qbm.AccuracyWarning, match="The gradient may be wrong.*below rounding error"):
        qp.grad(loss)(qp.numpy.array([15, 0, 0, 0, 1e-12]))
    with pytest.warns(qbm.AccuracyWarning, match="so large that energies are rounded"):
        qbm.qnode(qbm.QBM.two_local(1, 0), PLUS)(np.array([-1e12, 1, 1]))


def test_a_results_answers_are_flagged_too():
    result = qbm.Result(qbm.QBM.transverse_ising(1, 1), [45, 0, 0, 0, 1e-18], target=PLUS)
    for ask in (
        lambda: result.relative_entropy,
        lambda: result.log_likelihood(["0"], basis="X"),
        lambda: result.sample(1, basis="X", given={0: 0}),
        lambda: qbm.metric(result.model, result.weights),
    ):
        with pytest.warns(qbm.AccuracyWarning):
            ask()
