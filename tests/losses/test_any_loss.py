"""Energies and the user's own functions, and all the losses under each interface and on devices."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm

MODEL = qbm.QBM.transverse_ising(1, 1)
RHO = ref.random_state(1, 0)
STATE = qbm.Target.from_density_matrix(RHO)
OUTCOMES, AXES = np.array([[0.0], [1], [1]]), np.array([[[0, 0.6, 0.8]], [[-1, 0, 0]], [[0, 0, 1]]])
SHOTS = qbm.Target.from_measurements(OUTCOMES, AXES)
OBSERVABLE = 0.7 * qp.X(0) @ qp.Z(1) - qp.Z(0) + 2 * qp.I(0)


def distance(sigma, rho):
    return qp.math.real(qp.math.trace((sigma - rho) @ (sigma - rho)))


def energy(model, observable):
    return lambda w: np.vdot(qp.matrix(observable, model.wires), ref.gibbs(model, w)).real


# The target, the argument loss, the measurement, and the reference.
LOSSES = {
    "likelihood": (
        SHOTS,
        "likelihood",
        lambda: qbm.likelihood(SHOTS),
        lambda w: -ref.log_likelihoods(MODEL, OUTCOMES, AXES)(w).mean(),
    ),
    "energy": (None, OBSERVABLE, lambda: qp.expval(OBSERVABLE), energy(MODEL, OBSERVABLE)),
    "function": (
        STATE,
        distance,
        lambda: qbm.state_loss(distance, STATE),
        lambda w: distance(ref.visible_state(MODEL, w), RHO),
    ),
}


@pytest.mark.parametrize("interface", ["autograd", "torch", "jax", "jit"])
@pytest.mark.parametrize(("backend", "atol"), [(None, 1e-8), ("lightning.qubit", 3e-3)])
@pytest.mark.parametrize("name", LOSSES)
def test_interfaces(name, backend, atol, interface):
    array, jacobian, compiled = ref.framework(interface)
    (target, loss, measurement, expected), weights = LOSSES[name], ref.random_weights(MODEL, 0)

    @qp.qnode(qp.device("qbm.qubit", backend=backend))
    def by_hand(weights):
        qbm.GibbsState(weights, MODEL)
        return measurement()

    for circuit in by_hand, qbm.qnode(MODEL, target, device=backend, loss=loss):
        assert circuit(weights) == pytest.approx(expected(np.array(weights)), abs=1e-10)
        gradient = compiled(jacobian(circuit))(array(weights.tolist()))
        assert_allclose(gradient, ref.derivative(expected, weights), rtol=0, atol=atol)


@pytest.mark.parametrize("name", LOSSES)
def test_standard_errors_with_shots(name):
    (target, loss, _, expected), weights = LOSSES[name], ref.random_weights(MODEL, 0, 0.2)
    circuit = qbm.qnode(MODEL, target, qbm.Thermal(0.01), shots=4000, seed=0, loss=loss)
    estimates = [qbm.estimate_gradient(circuit, weights) for _ in range(20)]
    ref.assert_calibrated(estimates, ref.derivative(expected, weights), bias=0.02)


def test_a_conditional_likelihood_with_gaps_trains_on_a_device():
    model, rows = qbm.QBM.local(2, 0, 1), [[0, 0], [0, 1], [1, 1], [np.nan, 1]]
    target, options = qbm.Target.from_samples(rows), {"loss": qbm.Likelihood([0]), "seed": 0}
    device = qp.device("qbm.qubit", backend="lightning.qubit")
    result = qbm.fit(model, target, device=device, **options)
    assert result.loss == pytest.approx(qbm.fit(model, target, **options).loss, abs=1e-5)
    assert device.spent["circuits"] > 0 and result.method.startswith("Thermal")


@pytest.mark.parametrize("name", ref.MODELS)
def test_every_form_of_state_pulls_back(name):
    model, weights = ref.MODELS[name], ref.random_weights(ref.MODELS[name], 0, 0.5)
    rho, terms = ref.random_state(len(model.visible), 0), ref.term_matrices(model)
    loss = qbm.qnode(model, qbm.Target.from_density_matrix(rho), loss=distance)
    expected = ref.derivative(lambda w: distance(ref.visible_state(model, w, terms), rho), weights)
    assert_allclose(qp.grad(loss)(weights), expected, rtol=0, atol=1e-8)
    observable = qp.Hermitian(rho, model.visible)
    expected = ref.derivative(energy(model, observable), weights)
    gradient = qp.grad(qbm.qnode(model, None, loss=observable))(weights)
    assert_allclose(gradient, expected, rtol=0, atol=1e-8)


def test_an_energy_reaches_the_ground_state():
    chain = -qp.Z(0) @ qp.Z(1) - qp.X(0) - qp.X(1)
    result = qbm.fit(qbm.QBM.from_hamiltonian(chain), None, loss=chain, seed=0)
    assert result.loss == pytest.approx(-np.sqrt(5), abs=1e-4) and result.loss_name == "energy"
    assert result.expval(chain) == pytest.approx(result.loss)


def test_an_energy_of_a_diagonal_state_needs_no_matrix():
    model = qbm.QBM([qp.Z(i) for i in range(18)], range(18))
    weights = ref.random_weights(model, 0)
    gradient = qp.grad(qbm.qnode(model, None, loss=qp.Z(0) + qp.X(1)))(weights)
    assert_allclose(gradient, -np.eye(18)[0] / np.cosh(weights[0]) ** 2, rtol=0, atol=1e-12)
    with pytest.raises(ValueError, match="only Z on its visible wires"):
        qbm.fit(model, None, loss=qp.X(1))


def test_an_infidelity_trains():
    result = qbm.fit(
        qbm.QBM.local(1, 0), STATE, loss=lambda s, r: 1 - qp.math.fidelity(s, r), seed=0
    )
    assert result.fidelity() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("target", "loss", "message"),
    [
        (STATE, lambda s, r: s - r, r"one real number.*shape \(2, 2\)"),
        (STATE, lambda s, r: 1j * qp.math.trace(s @ r), "one real number"),
        (STATE, lambda s, r: None, "one real number; it returned None"),
        (STATE, lambda s, r: 1.0, "differentiable in its first argument"),
        (STATE, lambda s, r: float(qp.math.real(s[0, 0])), "cannot be differentiated"),
        (STATE, OBSERVABLE, "target must be None"),
        (None, qp.Z(7), "declared wires"),
        (None, 1j * qp.Z(0), "Hermitian"),
        (None, "likelihood", "target must be a Target"),
    ],
)
def test_bad_losses_are_refused_before_training(target, loss, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        qbm.fit(MODEL, target, loss=loss)
    assert not hasattr(caught.value, "result")
