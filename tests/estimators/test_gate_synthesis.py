import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm

MODEL = qbm.QBM.transverse_ising(1, 1)
RHO = ref.random_state(1, 0)
TARGET = qbm.Target.from_density_matrix(RHO)


@pytest.mark.parametrize("spectrum", [None, (0.3, 0.7)])
def test_resolvent_from_gates(spectrum):
    weights, expected = ref.random_weights(MODEL, 1, 0.2), ref.relative_entropy(MODEL, RHO)
    gradient = qp.grad(
        qbm.qnode(MODEL, TARGET, qbm.Resolvent(synthesis="gates", spectrum=spectrum))
    )
    assert_allclose(gradient(weights), ref.derivative(expected, weights), rtol=0, atol=1e-3)
    assert gradient.forward == pytest.approx(expected(np.array(weights)), abs=1e-3)


def test_a_whole_gradient_with_nothing_diagonalised(monkeypatch):
    model = qbm.QBM.restricted(1, 0)
    target = qbm.Target.from_circuit(lambda: qp.RY(0.8, 0), [0])
    weights = qp.numpy.array([0.1, -0.15])
    exact = qp.grad(qbm.qnode(model, target))(weights)
    monkeypatch.setattr("pennylane_qbm.states.eigensystem.Eigensystem.__init__", None)
    loss = qbm.qnode(
        model, target, qbm.Resolvent(0.05, synthesis="gates"), preparation=qbm.QSP(0.02)
    )
    assert_allclose(qbm.estimate_gradient(loss, weights).value, exact, rtol=0, atol=0.05 + 0.02)
    assert not any("classically, " in note for note in qbm.cost(loss, weights).notes)


def test_thermal_grad_from_gates():
    options = {"diff_method": qbm.thermal_grad, "gradient_kwargs": {"synthesis": "gates"}}

    @qp.qnode(qp.device("qbm.qubit", backend="lightning.qubit"), **options)
    def circuit(weights):
        qbm.GibbsState(weights, MODEL)
        return qp.expval(qp.X(0) @ qp.Z(1) + qp.Y(0))

    weights, observable = ref.random_weights(MODEL, 0, 0.5), qp.matrix(qp.X(0) @ qp.Z(1))
    expected = ref.derivative(lambda w: np.trace(ref.gibbs(MODEL, w) @ observable).real, weights)
    assert_allclose(qp.grad(circuit)(weights), expected, rtol=0, atol=1e-3)


def test_lcu_from_gates():
    model, weights = qbm.QBM.restricted(1, 0), qp.numpy.array([0.1, -0.1])
    target = qbm.Target.from_states([0.6, 0.8])
    tape = qp.workflow.construct_tape(qbm.qnode(model, target, "lcu"))(weights)
    tapes, combine = qbm.lcu_grad(tape, argnum=0, precision=0.1, order=2, synthesis="gates")
    gradient = combine(qp.execute(tapes, qp.device("qbm.qubit", backend="lightning.qubit")))
    assert gradient[0] == pytest.approx(qp.grad(qbm.qnode(model, target))(weights)[0], abs=0.1)


def test_lcu_from_samples_differs_from_gates_only_in_its_evolutions():
    tape = qp.workflow.construct_tape(qbm.qnode(MODEL, TARGET, "lcu"))(
        ref.random_weights(MODEL, 1, 0.1)
    )
    sampled, gates = (qbm.lcu_grad(tape, synthesis=name)[0][-1] for name in ("samples", "gates"))
    names = [op.name.replace("SampledEvolution", "DensityEvolution") for op in sampled.operations]
    assert names == [op.name for op in gates.operations] and sampled.wires == gates.wires
    assert sum(isinstance(op, qbm.SampledEvolution) for op in sampled.operations) == 3


def repeated_channel(evolution, kept):
    """The evolution as a matrix on density matrices: one block's channel, raised to its power."""
    [repeat] = evolution.parts
    order = [*kept, *(wire for wire in evolution.wires if wire not in kept)]
    gates, spare = repeat.parts[0].parts, 2 ** (len(order) - len(kept))
    resets = [gate for gate in gates if isinstance(gate, qp.operation.Channel)]
    unitary = qp.tape.QuantumScript(gates[: -len(resets)])
    kraus = [qp.matrix(unitary, wire_order=order)[:, ::spare]]
    for reset in resets:
        factors = [qp.math.expand_matrix(k, reset.wires, order) for k in reset.kraus_matrices()]
        kraus = [factor @ k for factor in factors for k in kraus]
    channel = sum(np.kron(k[::spare], k[::spare].conj()) for k in kraus)
    identity = np.eye(2 ** len(kept)).ravel()
    assert_allclose(identity @ channel, identity, atol=1e-12)  # the other wires are back in |0⟩
    # PennyLane's Kraus matrices gain 1e-14 in trace, which millions of repeats would magnify.
    return np.linalg.matrix_power(channel / (identity @ channel)[0], repeat.settings)


def run_with_channels(tape):
    """Too deep for a simulator, but between evolutions only two wires hold anything."""
    kept, state = [0, 1], np.eye(16)[0]
    for op in tape.operations:
        if isinstance(op, qbm.SampledEvolution):
            state = repeated_channel(op, kept) @ state
        else:
            unitary = qp.matrix(op, wire_order=kept)
            state = np.kron(unitary, unitary.conj()) @ state
    return tape.measurements[0].process_density_matrix(state.reshape(4, 4), qp.wires.Wires(kept))


def test_lcu_from_samples():
    model, weights = qbm.QBM.restricted(1, 0), qp.numpy.array([0.1, -0.1])
    target = qbm.Target.from_states([0.6, 0.8])
    tape = qp.workflow.construct_tape(qbm.qnode(model, target, "lcu"))(weights)
    tapes, combine = qbm.lcu_grad(tape, argnum=0, precision=0.01, synthesis="samples")
    expected = ref.derivative(ref.relative_entropy(model, target.density_matrix()), weights)
    assert combine(list(map(run_with_channels, tapes)))[0] == pytest.approx(expected[0], abs=0.01)


@pytest.mark.parametrize(
    ("method", "wires"),
    [
        (qbm.Variational(), 32),
        (qbm.Variational(readout=qbm.AmplitudeEstimation(0.01)), 43),
        (qbm.Resolvent(0.01, spectrum=(1e-3, 2e-2), synthesis="gates"), 75),
        (qbm.LCU(0.1, spectrum=(2e-3, 8e-3), synthesis="gates", max_terms=168), 43),
    ],
    ids=str,
)
def test_cost_of_8_plus_4(method, wires, monkeypatch):
    monkeypatch.setattr("pennylane_qbm.states.eigensystem.Eigensystem.__init__", None)
    model, target = qbm.QBM.restricted(8, 4), qbm.Target.from_samples(["01" * 4, "10" * 4])
    loss = qbm.qnode(model, target, method, preparation="qsp")
    cost = qbm.cost(loss, ref.random_weights(model, 0, 0.1))
    assert cost.wires == wires and cost.two_qubit_gates > 10**6 * cost.circuits
    with pytest.raises(qbm.TooLargeError):
        qbm.estimate_gradient(loss, ref.random_weights(model, 0, 0.1))


def test_loose_norm_bounds_ask_for_a_spectrum():
    loss = qbm.qnode(MODEL, TARGET, qbm.Resolvent(synthesis="gates"))
    with pytest.raises(qbm.SpectrumError, match="pass them as spectrum"):
        qbm.cost(loss, np.full(5, 2.0))
