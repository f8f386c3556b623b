import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import pennylane_qbm as qbm

MODEL = qbm.QBM.restricted(2, 1)
TARGET = qbm.Target.from_counts({"00": 40, "01": 10, "10": 10, "11": 40})


@pytest.mark.parametrize("optimizer", [None, "adam", "natural", qp.NesterovMomentumOptimizer(0.3)])
def test_a_reachable_state_is_learnt(optimizer):
    model = qbm.QBM.transverse_ising(2, 1)
    rho = ref.visible_state(model, np.array(ref.random_weights(model, 0, 0.5)))
    result = qbm.fit(model, qbm.Target.from_density_matrix(rho), optimizer=optimizer, seed=0)
    assert result.loss < 1e-5
    assert result.loss == pytest.approx(ref.relative_entropy(model, rho)(result.weights), abs=1e-12)
    assert_allclose(result.density_matrix(), rho, atol=3e-3)


def test_natural_gradient_is_newtons_method_without_hidden_units():
    model = qbm.QBM.two_local(3, 0)
    true = np.array(ref.random_weights(model, 0, 0.4))
    target = qbm.Target.from_density_matrix(ref.gibbs(model, true))
    result = qbm.fit(model, target, optimizer="natural", tolerance=1e-9, seed=0)
    assert result.status == "converged" and len(result.history) < 15
    assert_allclose(result.weights, true, atol=1e-6)


def test_a_pennylane_optimizer_takes_the_same_steps_as_on_the_qnode():
    weights, optimizer = ref.random_weights(MODEL, 0), qp.AdamOptimizer(0.05)
    result = qbm.fit(MODEL, TARGET, steps=5, optimizer=optimizer, weights=weights)
    assert optimizer.accumulation is None
    for step in result.history:
        weights, loss = optimizer.step_and_cost(qbm.qnode(MODEL, TARGET), weights)
        assert step.loss == pytest.approx(loss)
    assert_allclose(result.weights, weights, atol=1e-12)
    assert (len(result.history), result.status) == (5, "step limit")


def test_the_seed_fixes_the_start_and_the_shots():
    runs = [qbm.fit(MODEL, TARGET, "variational", shots=50, steps=3, seed=s) for s in (1, 1, 2)]
    assert_array_equal(runs[0].weights, runs[1].weights)
    assert not np.array_equal(runs[0].weights, runs[2].weights)


def test_the_start_breaks_the_hidden_units_symmetry():
    stuck = qbm.fit(MODEL, TARGET, weights=np.zeros(9))
    assert stuck.loss > 0.19 and not stuck.history
    assert all(qbm.fit(MODEL, TARGET, seed=seed).loss < 1e-8 for seed in range(5))


def test_the_penalty_has_two_strengths():
    rho, strengths = ref.random_state(2, 0), np.array([0.5, 0.1, 0.5, 0.1, 0.1, 0.5, 0.1, 0.5, 0.1])
    result = qbm.fit(
        MODEL, qbm.Target.from_density_matrix(rho), l2=0.1, l2_off_diagonal=0.5, seed=0
    )
    loss = ref.relative_entropy(MODEL, rho)
    assert_allclose(ref.derivative(loss, result.weights), -strengths * result.weights, atol=1e-5)
    assert abs(result.weights).max() > 0.05 and result.loss == pytest.approx(loss(result.weights))


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam", "natural"])
def test_max_weight(optimizer):
    model, target = qbm.QBM.classical(2, 0), qbm.Target.from_samples(["00", "01", "01"])
    result = qbm.fit(model, target, optimizer=optimizer, max_weight=1.5, seed=0)
    assert_allclose(result.weights, [-1.5, np.arctanh(1 / 3)], atol=1e-5)
    assert result.status == "converged"


def test_restarts_keep_the_best():
    one, several = (qbm.fit(MODEL, TARGET, weights=np.zeros(9), restarts=k, seed=0) for k in (1, 2))
    assert several.loss < 1e-8 < one.loss


def test_the_callback_sees_every_step_and_can_stop():
    seen = []
    result = qbm.fit(MODEL, TARGET, seed=0, callback=lambda s: seen.append(s) or s.index == 2)
    assert [step.index for step in seen] == [0, 1, 2] and result.status == "stopped by callback"
    assert seen[2].loss == pytest.approx(qbm.qnode(MODEL, TARGET)(seen[2].weights))


def test_progress_and_repr(capsys):
    result = qbm.fit(MODEL, TARGET, steps=2, seed=0)
    assert capsys.readouterr() == ("", "")
    assert repr(result) == (
        f"<Result: relative entropy {result.loss:.4g} after 2 steps (step limit), "
        "2 visible + 1 hidden>"
    )
    qbm.fit(MODEL, TARGET, steps=2, seed=0, progress=True)
    assert "loss=" in capsys.readouterr().err


@pytest.mark.parametrize("shots", [None, 100])
def test_a_device_runs_loss_circuits_once(shots):
    backend, start = qp.device("lightning.qubit", seed=0), ref.random_weights(MODEL, 0)
    with qp.Tracker(backend) as tracker:
        result = qbm.fit(MODEL, TARGET, "variational", backend, shots, steps=8, weights=start)
    loss = qbm.qnode(MODEL, TARGET, "variational", "lightning.qubit", shots)
    final = qbm.cost(loss, result.weights, forward=True).circuits - 2
    gradients = tracker.totals["batches"] - 1
    assert tracker.totals["executions"] == 2 * gradients + final
    assert gradients == 8 if shots else gradients < 16
    assert all(step.loss is None for step in result.history)
    assert all((step.standard_error is None) == (shots is None) for step in result.history)


def test_lbfgs_converges_on_a_device_from_gradients_alone():
    for seed in range(4):
        result = qbm.fit(MODEL, TARGET, "variational", "lightning.qubit", seed=seed)
        assert result.status == "converged" and result.relative_entropy < 1e-8


def test_loss_every_measures_the_loss_on_request():
    result = qbm.fit(MODEL, TARGET, "variational", "lightning.qubit", steps=4, loss_every=3, seed=0)
    assert [step.loss is not None for step in result.history] == [True, False, False, True]
    last = result.history[3]
    assert last.loss == pytest.approx(qbm.qnode(MODEL, TARGET, "variational")(last.weights))


def test_sampled_training_stops_once_the_gradient_is_noise():
    result = qbm.fit(qbm.QBM.classical(2, 0), TARGET, "variational", shots=200, seed=0)
    assert result.status == "converged" and len(result.history) < 300


def test_a_circuit_target_is_measured_once_per_fit():
    backend, (target, _) = qp.device("lightning.qubit", seed=0), ref.circuit_target()
    with qp.Tracker(backend) as tracker:
        result = qbm.fit(MODEL, target, "variational", backend, 100, steps=5, seed=0)
    assert sum("CRX" in resources.gate_types for resources in tracker.history["resources"]) == 2
    assert result.loss_name == "bound on the cross entropy"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "method.*'exact', .*'variational', 'lcu', 'resolvent'.*; got 'fast'"),
        ({"shots": 100}, "takes no shots"),
        ({"device": "lightning.qubit"}, "takes no device"),
        ({"preparation": lambda *_: None}, "takes no preparation"),
        ({"method": "variational", "shots": 0}, "shots must be an integer of at least 1"),
        ({"method": "variational", "shots": 9, "optimizer": "lbfgs"}, "noiseless"),
        ({"method": "resolvent", "optimizer": "natural"}, "cannot train on a device"),
        ({"method": "variational", "device": 3}, "PennyLane device"),
        ({"optimizer": qp.QNGOptimizer()}, "first-order"),
        ({"steps": -1}, "steps"),
        ({"l2": -0.1}, "l2 must be a finite number at least 0"),
        ({"restarts": 0}, "restarts"),
        ({"callback": 3}, "callback"),
        ({"weights": np.ones(9), "max_weight": 0.5}, "within max_weight"),
        ({"target": qbm.Target.from_samples(["0"])}, "one wire per visible wire of the model, 2"),
        ({"target": np.eye(4) / 4}, "Wrap your data"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qbm.fit(**{"model": MODEL, "target": TARGET, **options})
