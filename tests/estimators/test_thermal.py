"""Gradients of expval and probs: thermal_grad from circuits, exact_grad classically."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose
from pennylane.exceptions import QuantumFunctionError

import pennylane_qbm as qbm

MODEL = ref.MODELS["labels"]
WIRES = [*MODEL.wires, "spare"]
WEIGHTS, ANGLES = ref.random_weights(MODEL, 0, 0.5), qp.numpy.array([0.4, -0.7])
HERMITIAN = ref.random_state(1, 3)
BOTH = pytest.mark.parametrize(
    ("transform", "backend", "atol"),
    [(qbm.thermal_grad, "lightning.qubit", 1e-3), (qbm.exact_grad, None, 1e-8)],
)


def no_gates(angles):
    qp.I(7)


def gates(angles):
    qp.RY(angles[0], "spare")
    qp.CRX(angles[1], ["spare", 7])
    qp.CNOT([0, "b"])
    qp.RZ(0.3, "b")


MEASUREMENTS = {
    "word": lambda: [qp.expval(qp.X(7) @ qp.Y(0))],
    "sum": lambda: [qp.expval(0.5 * qp.Z("b") - qp.X("b") @ qp.X(0) + 2 * qp.I(7))],
    "probs": lambda: [qp.probs([0, 7])],
    "several": lambda: [
        qp.expval(qp.Hermitian(HERMITIAN, "b")),
        qp.probs(op=qp.Y(7)),
        qp.expval(qp.Z(7) @ qp.Z("spare")),
        qp.expval(qp.Projector([1, 0], [7, 0])),
    ],
}


def reference(after, measure, parameters):
    weights, angles = np.split(parameters, [MODEL.num_weights])
    unitary = qp.matrix(after, wire_order=WIRES)(angles)
    state = unitary @ np.kron(ref.gibbs(MODEL, weights), np.diag([1, 0])) @ unitary.conj().T
    tape = qp.tape.QuantumScript([qp.QubitDensityMatrix(state, WIRES)], measure())
    results = qp.execute([tape], qp.device("default.mixed"))[0]
    return np.hstack(results if isinstance(results, tuple) else [results])


@BOTH
@pytest.mark.parametrize("after", [no_gates, gates])
@pytest.mark.parametrize("name", MEASUREMENTS)
def test_jacobian(name, after, transform, backend, atol):
    @qp.qnode(qp.device("qbm.qubit", backend=backend), diff_method=transform)
    def circuit(parameters):
        qbm.GibbsState(parameters[:-2], MODEL)
        after(parameters[-2:])
        return MEASUREMENTS[name]()

    parameters = qp.numpy.hstack([WEIGHTS, ANGLES])
    jacobian = qp.jacobian(lambda p: qp.numpy.hstack(circuit(p)))(parameters)
    expected = ref.derivative(lambda p: reference(after, MEASUREMENTS[name], p), parameters)
    assert_allclose(jacobian, expected, rtol=0, atol=atol)


@BOTH
def test_gates_before_the_state_and_frozen_weights(transform, backend, atol):
    @qp.qnode(qp.device("qbm.qubit", backend=backend), diff_method=transform)
    def circuit(angle, weights):
        qp.RY(angle, "spare")
        qbm.GibbsState(weights, qbm.QBM.classical(1, 0))
        qp.CNOT([0, "spare"])
        return qp.expval(qp.Z("spare"))

    angle, expected = qp.numpy.array(0.4), np.sin(0.4) * np.tanh(0.5)
    assert qp.grad(circuit)(angle, [0.5]) == pytest.approx(expected)
    both = qp.grad(circuit)(angle, qp.numpy.array([0.5]))
    assert_allclose(np.hstack(both), [expected, -np.cos(0.4) / np.cosh(0.5) ** 2], atol=atol)


@BOTH
def test_trainable_observable(transform, backend, atol):
    @qp.qnode(qp.device("qbm.qubit", backend=backend), diff_method=transform)
    def circuit(p):
        qbm.GibbsState(p[:1], qbm.QBM.classical(1, 0))
        return qp.expval(qp.s_prod(p[1], qp.Z(0)) + qp.X(0))

    expected = [-0.7 / np.cosh(0.5) ** 2, -np.tanh(0.5)]
    assert_allclose(qp.grad(circuit)(qp.numpy.array([0.5, 0.7])), expected, atol=atol)


def magnetisation(device, **options):
    model = qbm.QBM.transverse_ising(1, 1)

    @qp.qnode(device, diff_method=qbm.thermal_grad, **options)
    def circuit(weights):
        qbm.GibbsState(weights, model)
        return qp.expval(qp.Z(0) + 0.5 * qp.X(0))

    observable = qp.matrix(qp.Z(0) + 0.5 * qp.X(0), [0, 1])
    weights = ref.random_weights(model, 0, 0.6)
    return (
        circuit,
        weights,
        ref.derivative(lambda w: np.trace(ref.gibbs(model, w) @ observable).real, weights),
    )


@pytest.mark.parametrize("precision", [1e-2, 1e-6])
def test_precision_on_a_bare_device(precision):
    options = {"gradient_kwargs": {"precision": precision}}
    circuit, weights, expected = magnetisation(qp.device("lightning.qubit"), **options)
    assert_allclose(qp.grad(circuit)(weights), expected, rtol=0, atol=precision)


def test_standard_errors():
    circuit, weights, expected = magnetisation(qp.device("lightning.qubit", seed=0), shots=200)
    ref.assert_calibrated(
        [qbm.estimate_gradient(circuit, weights) for _ in range(80)], expected, 1e-3
    )


def test_a_log_likelihood_trains():
    model, data = qbm.QBM.transverse_ising(1, 1), np.array([0.8, 0.2])

    @qp.qnode(qp.device("qbm.qubit", backend="lightning.qubit"), diff_method=qbm.thermal_grad)
    def probabilities(weights):
        qbm.GibbsState(weights, model)
        return qp.probs(0)

    weights, optimizer = ref.random_weights(model, 0), qp.GradientDescentOptimizer(0.8)
    for _ in range(12):
        weights = optimizer.step(lambda w: -data @ qp.numpy.log(probabilities(w)), weights)
    assert_allclose(probabilities(weights), data, atol=2e-3)


def test_two_states_are_refused():
    @qp.qnode(qp.device("qbm.qubit"), diff_method=qbm.thermal_grad)
    def circuit(weights):
        qbm.GibbsState(weights, qbm.QBM([qp.Z("a")], ["a"]))
        qbm.GibbsState(weights, qbm.QBM([qp.Z("b")], ["b"]))
        return qp.expval(qp.Z("a") @ qp.Z("b"))

    assert circuit([0.5]) == pytest.approx(np.tanh(0.5) ** 2)
    with pytest.raises(QuantumFunctionError, match="exactly one qbm.GibbsState; got 2"):
        qp.grad(circuit)(qp.numpy.array([0.5]))
