from importlib.metadata import entry_points

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose
from pennylane.exceptions import DeviceError, QuantumFunctionError, WireError

import pennylane_qbm as qbm

MODEL = ref.MODELS["labels"]
WEIGHTS = ref.random_weights(MODEL, 0, 0.6)
RHO = ref.random_state(2, 0)
TARGET = qbm.Target.from_density_matrix(RHO)


def after_gibbs(measure, device, model=MODEL, **options):
    def circuit(weights):
        qbm.GibbsState(weights, model)
        return measure()

    return qp.QNode(circuit, device, **options)


def test_entry_points():
    names = {e.name: e for e in entry_points(group="pennylane.transforms") if "qbm" in e.value}
    assert sorted(names) == sorted(name for name in qbm.__all__ if name.endswith("_grad"))
    assert all(entry.load() is getattr(qbm, name) for name, entry in names.items())
    assert qp.device("qbm.qubit").name == "qbm.qubit"


def test_gibbs_state_is_a_valid_operation():
    qp.ops.functions.assert_valid(
        qbm.GibbsState([0.3, -0.2], qbm.QBM([qp.Y(7), qp.Z(7) @ qp.X("h")], [7], ["h"]))
    )
    numbered = qbm.GibbsState([0.1, 0.2, 0.3], qbm.QBM.classical(1, 1), work_wires=[2, 3])
    qp.ops.functions.assert_valid(numbered, skip_capture=True)


def test_gibbs_state_is_drawn_as_one_box():
    drawing = qp.draw(qbm.qnode(qbm.QBM.classical(1, 0), qbm.Target.from_samples(["0"])))([0.1])
    assert [line.count("GibbsState") for line in drawing.splitlines()] == [1, 1]
    assert "╭GibbsState" in drawing and "relative_entropy" in drawing.lower()


@pytest.mark.parametrize("name", ["qbm.qubit", "default.qubit", "default.mixed", "lightning.qubit"])
def test_gibbs_state_is_right_on_bare_devices(name):
    state = after_gibbs(lambda: qp.density_matrix(MODEL.wires), qp.device(name))(WEIGHTS)
    assert_allclose(state, ref.gibbs(MODEL, np.array(WEIGHTS)), atol=1e-10)


def test_work_wires_fit_a_bare_device_with_fixed_wires():
    @qp.qnode(qp.device("lightning.qubit", wires=2))
    def circuit(work):
        qbm.GibbsState([0.5], qbm.QBM.classical(1, 0), work_wires=work)
        return qp.expval(qp.Z(0))

    assert circuit([1]) == pytest.approx(-np.tanh(0.5))
    with pytest.raises(ValueError, match="work_wires must be 1 distinct wires outside"):
        circuit([0])


def test_measurements_without_wires_leave_out_the_work_wires():
    probabilities = after_gibbs(qp.probs, qp.device("qbm.qubit"))(WEIGHTS)
    assert_allclose(probabilities, ref.gibbs(MODEL, np.array(WEIGHTS)).diagonal().real, atol=1e-12)
    assert after_gibbs(qp.sample, qp.device("qbm.qubit"), shots=7)(WEIGHTS).shape == (7, 3)


def test_channels_may_follow_on_the_exact_simulator():
    def measure():
        qp.BitFlip(0.1, 0)
        return qp.expval(qp.Z(0))

    circuit = after_gibbs(measure, qp.device("qbm.qubit"), qbm.QBM.classical(1, 0))
    assert circuit([0.5]) == pytest.approx(-0.8 * np.tanh(0.5))
    assert qp.grad(circuit)(qp.numpy.array([0.5])) == pytest.approx(-0.8 / np.cosh(0.5) ** 2)


@pytest.mark.parametrize("backend", [None, "lightning.qubit"])
def test_losses_mix_with_other_measurements(backend):
    device = qp.device("qbm.qubit", backend=backend)
    circuit = after_gibbs(lambda: (qp.expval(qp.X(7)), qbm.relative_entropy(TARGET)), device)
    mean, loss = circuit(np.array(WEIGHTS))
    sigma = ref.visible_state(MODEL, np.array(WEIGHTS))
    assert mean == pytest.approx(np.trace(sigma @ np.kron([[0, 1], [1, 0]], np.eye(2))).real)
    assert loss == pytest.approx(ref.relative_entropy(MODEL, RHO)(np.array(WEIGHTS)))


def test_relative_entropy_works_on_a_bare_analytic_simulator():
    device = qp.device("lightning.qubit")
    loss = after_gibbs(lambda: qbm.relative_entropy(TARGET), device, diff_method=qbm.exact_grad)
    expected = ref.relative_entropy(MODEL, RHO)
    assert loss(WEIGHTS) == pytest.approx(expected(np.array(WEIGHTS)))
    assert_allclose(qp.grad(loss)(WEIGHTS), ref.derivative(expected, WEIGHTS), atol=1e-8)
    with pytest.raises(QuantumFunctionError, match="needs this package's device"):
        after_gibbs(lambda: qbm.variational_bound(TARGET), device, diff_method=None)(WEIGHTS)


@pytest.mark.parametrize("backend", [None, "lightning.qubit"])
def test_the_default_diff_method_picks_a_transform(backend):
    loss = after_gibbs(
        lambda: qbm.relative_entropy(TARGET), qp.device("qbm.qubit", backend=backend)
    )
    expected = ref.derivative(ref.relative_entropy(MODEL, RHO), WEIGHTS)
    assert_allclose(qp.grad(loss)(WEIGHTS), expected, atol=1e-3 if backend else 1e-8)
    assert (loss.device.spent["circuits"] > 0) == bool(backend)


@pytest.mark.parametrize("scale", [0, 1, 6])
@pytest.mark.parametrize(
    ("name", "diff_method"),
    [
        ("default.qubit", "backprop"),
        ("default.mixed", "parameter-shift"),
        ("lightning.qubit", "best"),
    ],
)
def test_pennylanes_own_gradients_work_on_bare_devices(name, diff_method, scale):
    model = qbm.QBM.restricted(1, 1)
    weights, observable = ref.random_weights(model, 0, scale), qp.matrix(qp.X(0), [0, 1])
    circuit = after_gibbs(
        lambda: qp.expval(qp.X(0)), qp.device(name), model, diff_method=diff_method
    )
    expected = ref.derivative(lambda w: np.trace(ref.gibbs(model, w) @ observable).real, weights)
    assert_allclose(qp.grad(circuit)(weights), expected, atol=1e-8)


def test_a_bare_device_never_returns_a_silent_zero_gradient():
    def circuit(weights, preparation):
        qbm.GibbsState(weights, MODEL, preparation)
        return qp.expval(qp.X(7))

    adjoint = qp.QNode(circuit, qp.device("lightning.qubit"), diff_method="adjoint")
    with pytest.raises((QuantumFunctionError, DeviceError), match="adjoint|thermal_grad"):
        qp.grad(adjoint)(WEIGHTS, "exact")
    with pytest.raises(DeviceError, match="diff_method=qbm.thermal_grad"):
        qp.grad(qp.QNode(circuit, qp.device("default.qubit")))(WEIGHTS, lambda *_: None)


@pytest.mark.parametrize(
    ("transform", "measure"),
    [
        (qbm.variational_grad, lambda: qbm.relative_entropy(TARGET)),
        (qbm.resolvent_grad, lambda: qbm.variational_bound(TARGET)),
        (qbm.lcu_grad, lambda: qp.expval(qp.Z(7))),
        (qbm.thermal_grad, lambda: qbm.relative_entropy(TARGET)),
        (qbm.exact_grad, lambda: qp.var(qp.Z(7))),
    ],
)
def test_a_mismatched_transform_is_refused_before_anything_runs(transform, measure):
    device = qp.device("qbm.qubit", backend="lightning.qubit")
    with pytest.raises(QuantumFunctionError, match="does not differentiate"):
        qp.grad(after_gibbs(measure, device, diff_method=transform))(WEIGHTS)
    assert device.spent["circuits"] == 0


def test_misplaced_gates_are_refused():
    def gate_then_loss():
        qp.H(7)
        return qbm.relative_entropy(TARGET)

    with pytest.raises(QuantumFunctionError, match="no other gate"):
        after_gibbs(gate_then_loss, qp.device("qbm.qubit"))(WEIGHTS)
    tape = qp.tape.QuantumScript([qp.H(7), qbm.GibbsState(WEIGHTS, MODEL)], [qp.expval(qp.Z(7))])
    with pytest.raises(QuantumFunctionError, match="must come first"):
        qp.execute([tape], qp.device("qbm.qubit"))
    with pytest.raises(WireError, match=r"not found on the device: \['b'\]"):
        after_gibbs(qp.probs, qp.device("qbm.qubit", wires=[0, 7]))(WEIGHTS)


def test_circuits_are_mapped_onto_the_backends_wires():
    backend = qp.device("default.qubit", wires=[0, *"qrstuvwxyzAB"])
    circuit = after_gibbs(lambda: qp.probs([0, 7]), qp.device("qbm.qubit", backend=backend))
    expected = after_gibbs(lambda: qp.probs([0, 7]), qp.device("default.qubit"))(WEIGHTS)
    assert_allclose(circuit(WEIGHTS), expected, atol=1e-12)
    gradient = qp.grad(qbm.qnode(MODEL, TARGET, "resolvent", backend))(WEIGHTS)
    assert_allclose(gradient, qp.grad(qbm.qnode(MODEL, TARGET))(WEIGHTS), atol=1e-3)


def test_too_few_wires_are_explained_before_anything_runs():
    backend = qp.device("lightning.qubit", wires=8)
    message = r"needs 13 wires \(3 for the model, 3 for preparing the model, 2 for the data.*has 8"
    with qp.Tracker(backend) as tracker, pytest.raises(DeviceError, match=message):
        qp.grad(qbm.qnode(MODEL, TARGET, "resolvent", backend))(WEIGHTS)
    assert not tracker.totals


@pytest.mark.parametrize("name", ["qbm.qubit", "default.qubit"])
def test_the_cache_tells_large_states_apart(name):
    """These two purifications differ only in entries that printing an array leaves out."""
    model = qbm.QBM([qp.Z(0) @ qp.Z(1), qp.Z(1) @ qp.Z(2) - qp.Z(1) @ qp.Z(3)], range(6))
    observe = lambda: qp.expval(qp.Z(1) @ qp.Z(2))  # noqa: E731
    circuit = after_gibbs(observe, qp.device(name), model, cache={}, diff_method=None)
    assert circuit([0.3, 0.5]) == pytest.approx(-np.tanh(0.5))
    assert circuit([0.3, -0.5]) == pytest.approx(np.tanh(0.5))


def test_the_cache_tells_targets_apart():
    model, cache = qbm.QBM.classical(1, 0), {}
    values = [
        qbm.qnode(model, qbm.Target.from_samples([bit])).update(cache=cache)([1.0]) for bit in "01"
    ]
    assert values[0] - values[1] == pytest.approx(2.0)


def test_shot_vectors_give_one_result_each():
    model = qbm.QBM.restricted(2, 1)
    loss = qp.set_shots(qbm.qnode(model, TARGET, "variational", shots=10, seed=0), [4000, 9000])
    exact, weights = qbm.qnode(model, TARGET, "variational"), ref.random_weights(model, 0)
    assert_allclose(loss(weights), [exact(weights)] * 2, atol=4 * abs(weights).sum() / 4000**0.5)
    gradients = qbm.variational_grad(loss)(weights)
    assert_allclose(gradients, [qp.grad(exact)(weights)] * 2, atol=4.5 / 4000**0.5)


def test_wide_readouts_use_counts():
    def prepare(weights, model, work_wires):
        qp.X(3)

    prepare.num_work_wires = 0
    model, target = qbm.QBM.classical(16, 0), qbm.Target.from_samples(["0" * 16])
    loss = qbm.qnode(model, target, "variational", shots=5, preparation=prepare)
    assert_allclose(qbm.variational_grad(loss)(qp.numpy.zeros(16)), 2 * np.eye(16)[3], atol=1e-12)
