"""The Gibbs state as one circuit for each eigenvector."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.circuits.blocks.real_state import LoadRealState

MODEL = qbm.QBM.restricted(1, 1)
TARGET = qbm.Target.from_density_matrix([[0.7, 0.2], [0.2, 0.3]])
ROWS = qbm.Target.from_samples(["00", "11"])
WEIGHTS = ref.random_weights(MODEL, 0)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_real_states_take_few_cnots(n):
    vector = np.random.default_rng(n).normal(size=2**n) * (np.arange(2**n) % 5 > 1 if n > 1 else 1)
    gates = LoadRealState(vector, range(n), normalize=True).decomposition()
    state = qp.matrix(qp.tape.QuantumScript(gates), range(n))[:, 0]
    assert_allclose(state, vector / np.linalg.norm(vector), atol=1e-12)
    assert sum(gate.name == "CNOT" for gate in gates) == 2**n - n - 1


@pytest.mark.parametrize("name", ["transverse_ising", "labels", "classical", "two parities"])
@pytest.mark.parametrize("as_gates", [False, True])
def test_a_circuit_of_your_own(name, as_gates):
    model = ref.MODELS[name]
    weights, wire = ref.random_weights(model, 1, 0.6), model.wires[0]
    backend = qp.device("default.qubit")
    backend = qp.transforms.cancel_inverses(backend) if as_gates else backend

    @qp.qnode(qp.device("qbm.qubit", backend=backend))
    def circuit(weights):
        qbm.GibbsState(weights, model, qbm.Mixture(0))
        return qp.probs(model.wires), qp.expval(2 * qp.X(wire) + qp.Y(wire) + qp.I(wire))

    sigma, (probabilities, mean) = ref.gibbs(model, weights), circuit(weights)
    observable = qp.matrix(2 * qp.X(wire) + qp.Y(wire), model.wires)
    assert_allclose(probabilities, sigma.diagonal().real, atol=1e-9)
    assert mean == pytest.approx(1 + np.trace(sigma @ observable).real)


@pytest.mark.parametrize(
    ("method", "loss"),
    [
        ("variational", None),
        (qbm.Variational(readout="hadamard", hidden="device"), None),
        ("clamped", None),
        ("thermal", "likelihood"),
        (qbm.Resolvent(0.05), None),
    ],
    ids=str,
)
def test_every_method_that_only_measures_the_state(method, loss):
    purified, mixed = (
        qbm.qnode(MODEL, TARGET, method, "lightning.qubit", preparation=p, loss=loss)
        for p in ("exact", qbm.Mixture(0))
    )
    assert_allclose(qp.grad(mixed)(WEIGHTS), qp.grad(purified)(WEIGHTS), atol=1e-9)
    assert mixed.device.spent["circuits"] == qbm.cost(mixed, WEIGHTS, forward=True).circuits


def test_negligible_eigenvectors_are_skipped():
    model, target = qbm.QBM.restricted(2, 1), ROWS
    weights = ref.random_weights(model, 0, 2.0)
    populations = np.linalg.eigvalsh(ref.gibbs(model, weights))
    loss = qbm.qnode(model, target, "variational", preparation=qbm.Mixture(0.01))
    assert qbm.cost(loss, weights).circuits == 2 * (populations.cumsum() >= 0.005).sum() < 16
    exact = qp.grad(qbm.qnode(model, target, "variational"))(weights)
    assert_allclose(qbm.estimate_gradient(loss, weights).value, exact, atol=0.01)


@pytest.mark.parametrize(("budget", "shots"), [(None, 200), (5, 200), (2, None), (4, None)])
def test_sampling_is_unbiased_and_in_the_standard_error(budget, shots):
    model, target = ref.from_words(["XII", "IXI", "ZZI", "ZIZ"], 2), ROWS
    weights, estimates = ref.random_weights(model, 0, 0.5), []
    for seed in range(100):
        mixture = qbm.Mixture(0, max_circuits=budget, seed=seed)
        loss = qbm.qnode(model, target, "variational", None, shots, mixture, seed=seed)
        estimates.append(qbm.estimate_gradient(loss, weights))
    assert loss.device.spent["circuits"] == 2 * (budget or 8)
    ref.assert_calibrated(estimates, qp.grad(qbm.qnode(model, target, "variational"))(weights))


@pytest.mark.parametrize(
    "method",
    [
        qbm.Variational(readout=qbm.AmplitudeEstimation(0.5)),
        qbm.Resolvent(0.3, synthesis="gates"),
        qbm.LCU(0.5, synthesis="gates"),
    ],
    ids=["amplitude estimation", "resolvent", "lcu"],
)
def test_methods_that_need_the_state_in_one_circuit_refuse_it(method):
    loss = qbm.qnode(MODEL, TARGET, method, preparation="mixture")
    with pytest.raises(qp.exceptions.DeviceError, match='use preparation="exact"'):
        qp.grad(loss)(WEIGHTS)
    assert loss.device.spent["circuits"] == 0


def test_what_cannot_be_averaged_is_refused():
    def circuit(measurement):
        qbm.GibbsState(WEIGHTS, MODEL, "mixture")
        return measurement(qp.Z(0))

    with pytest.raises(qp.exceptions.DeviceError, match="qp.expval and qp.probs"):
        qp.QNode(circuit, qp.device("qbm.qubit"), diff_method=None)(qp.var)
    with pytest.raises(qp.exceptions.DeviceError, match="Wrap a bare device"):
        qp.QNode(circuit, qp.device("lightning.qubit"), diff_method=None)(qp.expval)
    with pytest.raises(ValueError, match="max_circuits must be"):
        qbm.Mixture(max_circuits=1)


def test_a_shallow_state_tuned_on_a_simulator_sends_only_its_circuits_to_the_device():
    shallow = qbm.Shallow(tune_on="simulator")
    loss = qbm.qnode(MODEL, TARGET, "variational", "lightning.qubit", preparation=shallow)
    estimate = qbm.estimate_gradient(loss, WEIGHTS)
    assert_allclose(
        estimate.value, qp.grad(qbm.qnode(MODEL, TARGET, "variational"))(WEIGHTS), atol=0.01
    )
    assert loss.device.spent["circuits"] == qbm.cost(loss, WEIGHTS).circuits == 2
    assert loss.device.preparation_error.value < 1e-3 and "classical simulator" in estimate.notes[0]
