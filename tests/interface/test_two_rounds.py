"""A gradient in two rounds, under PennyLane's interfaces, devices and budgets."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm

MODEL = ref.from_words(["XI", "ZI", "IX", "ZZ"], 1)
RHO = np.array([[0.7, 0.2], [0.2, 0.3]])
TARGET = qbm.Target.from_density_matrix(RHO)
WEIGHTS = [0.0625, -0.3125, 0.5, 0.25]
EXACT = ref.derivative(ref.relative_entropy(MODEL, RHO), WEIGHTS)


def lightning(**options):
    return qp.device("qbm.qubit", backend="lightning.qubit", **options)


def qnode(device, strength=1e-4, **options):
    def circuit(weights):
        qbm.GibbsState(weights, MODEL)
        return qbm.relative_entropy(TARGET)

    kwargs = {"strength": strength}
    return qp.QNode(
        circuit, device, diff_method=qbm.clamped_grad, gradient_kwargs=kwargs, **options
    )


@pytest.mark.parametrize("interface", ["autograd", "torch", "torch32", "jax", "jit"])
def test_every_interface(interface):
    array, jacobian, compiled = ref.framework(interface)
    loss, weights = qnode(lightning()), array(WEIGHTS)
    assert_allclose(compiled(jacobian(loss))(weights), EXACT, atol=1e-4)
    applied = compiled(qbm.clamped_grad(loss, strength=1e-4))(weights)
    assert_allclose(qp.math.to_numpy(applied), EXACT, atol=1e-4)


@pytest.mark.parametrize("interface", ["autograd", "torch", "jax"])
def test_the_forward_pass_is_the_first_round_and_the_budget_covers_both(interface):
    array, jacobian, _ = ref.framework(interface)
    cost = qbm.cost(qnode(lightning(), shots=100), WEIGHTS, forward=True)
    assert cost == qbm.cost(qnode(lightning(), shots=100), WEIGHTS)
    enough, short = (lightning(max_shots=cost.shots - less) for less in (0, 1))
    jacobian(qnode(enough, 0.9, shots=100))(array(WEIGHTS))
    with pytest.raises(qbm.BudgetError):
        jacobian(qnode(short, 0.9, shots=100))(array(WEIGHTS))
    assert enough.spent == {"circuits": cost.circuits, "shots": cost.shots}
    assert short.spent["circuits"] == 0


def test_fit_starts_no_step_that_it_cannot_finish():
    device = lightning(max_circuits=11)
    with pytest.raises(qbm.BudgetError) as caught:
        qbm.fit(MODEL, TARGET, "clamped", device, 100)
    assert len(caught.value.result.history) == 2 and device.spent["circuits"] == 8


def test_a_bare_device_runs_the_transform_but_not_the_diff_method():
    loss, weights = qnode(qp.device("lightning.qubit")), qp.numpy.array(WEIGHTS)
    assert_allclose(qbm.clamped_grad(loss, strength=1e-4)(weights), EXACT, atol=1e-4)
    assert_allclose(qbm.estimate_gradient(loss, weights).value, EXACT, atol=1e-4)
    with pytest.raises(qp.exceptions.QuantumFunctionError, match='two rounds.*"qbm.qubit"'):
        qp.grad(loss)(weights)
    sampled = qnode(qp.device("lightning.qubit", seed=0), shots=10_000)
    assert_allclose(qbm.clamped_grad(sampled)(weights), EXACT, atol=0.1)


def test_shot_vectors_batches_argnum_and_the_cache():
    weights = qp.numpy.array(WEIGHTS)
    copies = qbm.clamped_grad(loss := qnode(lightning(seed=0), 0.9, shots=(10_000, 10_000)))(
        weights
    )
    assert_allclose(copies, [EXACT] * 2, atol=0.1)
    assert not np.array_equal(*copies)
    assert_allclose(qp.jacobian(lambda w: qp.math.stack(loss(w)))(weights), [EXACT] * 2, atol=0.1)

    cached = qnode(lightning(), cache=True)
    both = qp.grad(lambda w: cached(w).sum())(qp.numpy.array([WEIGHTS, np.zeros(4)]))
    at_zero = ref.derivative(ref.relative_entropy(MODEL, RHO), np.zeros(4))
    assert_allclose(both, [EXACT, at_zero], atol=1e-4)
    some = qbm.clamped_grad(cached, argnum=[1, 3], strength=1e-4)(weights)
    assert_allclose(some, EXACT * [0, 1, 0, 1], atol=1e-4)


def test_the_transform_on_a_tape():
    tape = qp.workflow.construct_tape(qnode(device := lightning()))(qp.numpy.array(WEIGHTS))
    tapes, combine = qbm.clamped_grad(tape, strength=1e-4)
    assert_allclose(combine(qp.execute(tapes, device)), EXACT, atol=1e-4)
