"""Training keeps to weights at which its numbers are right."""

import mpmath
import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_array_equal

import pennylane_qbm as qbm

GHZ = np.array([1, 0, 0, 0, 0, 0, 0, 1]) / np.sqrt(2)


def test_a_pure_target_ends_at_a_good_finite_model():
    model = qbm.QBM.two_local(3, 1)
    result = qbm.fit(model, qbm.Target.from_states(GHZ), seed=0)
    with mpmath.workdps(400):
        true = float(ref.precise_cross_entropy(model, np.outer(GHZ, GHZ), result.weights.tolist()))
    assert result.loss == pytest.approx(true, abs=1e-6) and result.loss < 0.073
    assert "may lie at infinite weights" in result.notes[-1]


def test_a_finite_optimum_beyond_the_first_fence_is_reached():
    model = qbm.QBM([qp.Z(0), 1e-9 * qp.X(0) @ qp.Z(1)], [0], [1])
    target = qbm.Target.from_probabilities([1e-11, 1 - 1e-11])
    result = qbm.fit(model, target, tolerance=1e-14, seed=0)
    assert result.probabilities()[0] == pytest.approx(1e-11, rel=0.01, abs=0)
    ordinary = qbm.fit(model, qbm.Target.from_probabilities([0.2, 0.8]), seed=0)
    assert not any("infinite" in note for note in ordinary.notes)


@pytest.mark.parametrize("steps", [1, 5])
def test_a_step_onto_untrusted_weights_is_taken_back(steps):
    model, start = qbm.QBM.transverse_ising(1, 1), np.array([0.1, 0, 0, 0, 0.01])
    target, leap = qbm.Target.from_states([0.6, 0.8]), qp.GradientDescentOptimizer(1e12)
    result = qbm.fit(model, target, steps=steps, optimizer=leap, weights=start, max_weight=1e13)
    assert result.status == "precision limit" and not result.history
    assert_array_equal(result.weights, start)
    assert result.loss == pytest.approx(qbm.qnode(model, target)(start))


def test_an_untrusted_start_is_flagged():
    model, target = qbm.QBM.transverse_ising(1, 1), qbm.Target.from_states([2**-0.5] * 2)
    with pytest.warns(qbm.AccuracyWarning, match="where training began"):
        result = qbm.fit(model, target, weights=[45, 0, 0, 0, 1e-18])
    assert result.status == "precision limit"


def test_weights_that_run_away_on_a_noisy_device_are_stopped():
    model = qbm.QBM.restricted(1, 1)
    target = qbm.Target.from_density_matrix([[0.5, 0.49], [0.49, 0.5]])
    noise = qp.NoiseModel(
        {qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 0.02)}
    )
    device = qp.add_noise(qp.device("default.mixed"), noise)
    with pytest.warns(qbm.AccuracyWarning, match="ran away.*l2="):
        result = qbm.fit(model, target, "variational", device, seed=0)
    path = np.array([step.weights for step in result.history])
    assert result.status == "diverged" and abs(np.diff(path, axis=0)).max() <= 1 + 1e-12
    held = qbm.fit(model, target, "variational", device, seed=0, l2=0.05)
    assert abs(held.weights).max() < 5 and held.relative_entropy < 0.1
