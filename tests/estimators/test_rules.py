"""Derivatives in what follows a Gibbs state: unusual gates, channels and observables."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose
from pennylane.exceptions import QuantumFunctionError

import pennylane_qbm as qbm

MODEL = qbm.QBM.restricted(1, 0)
POINT = np.array([0.3, -0.4, 0.5, 0.7])
X, Y, Z = qp.X, qp.Y, qp.Z
SPARSE = scipy.sparse.csr_matrix([[1, 0.5j], [-0.5j, 0]])
GATES = {
    "exp": lambda a, b: qp.exp(Y(0), 1j * a),
    "controlled exp": lambda a, b: (qp.RY(b, 1), qp.ctrl(qp.exp(Y(0), 1j * a), 1)),
    "inverse exp": lambda a, b: qp.adjoint(qp.exp(Y(0), 1j * a)),
    "Trotter": lambda a, b: qp.TrotterProduct(qp.dot([b, 0.5], [Y(0), X(0)]), a),
    "generator": lambda a, b: qp.evolve(qp.s_prod(b, Y(0)), a),
    "damping": lambda a, b: (qp.AmplitudeDamping(a, 0), qp.PhaseDamping(b, 0)),
    "warm damping": lambda a, b: qp.GeneralizedAmplitudeDamping(a, b, 0),
    "reset": lambda a, b: qp.ResetError(a / 2, b / 2, 0),
}
OBSERVABLES = {
    "identity term": lambda a, b: qp.Hamiltonian(qp.math.stack([a, b]), [Z(0), qp.I(0)]),
    "nested": lambda a, b: qp.s_prod(a, qp.s_prod(b, X(0)) + Z(0) + qp.I(0)) @ Z(1),
    "scaled matrix": lambda a, b: qp.s_prod(a, qp.Hermitian(SPARSE.toarray(), 0)),
    "sparse": lambda a, b: qp.SparseHamiltonian(SPARSE, [0]),
}
BOTH = pytest.mark.parametrize(
    ("transform", "atol"), [(qbm.exact_grad, 1e-6), (qbm.thermal_grad, 1e-3)]
)


def then_measure(gates):
    def rest(a, b):
        gates(a, b)
        return qp.expval(Z(0) + 0.5 * X(0))

    return rest


CASES = {name: then_measure(gates) for name, gates in GATES.items()} | {
    name: lambda a, b, build=build: qp.expval(build(a, b)) for name, build in OBSERVABLES.items()
}


def after_gibbs(rest, **options):
    def circuit(x):
        qbm.GibbsState(x[:2], MODEL)
        return rest(x[2], x[3])

    return qp.QNode(circuit, qp.device("qbm.qubit", seed=0), **options)


def expected(rest, point=POINT):
    @qp.qnode(qp.device("qbm.qubit"), diff_method=None)
    def circuit(x):
        root = scipy.linalg.sqrtm(ref.gibbs(MODEL, x[:2]))
        qp.StatePrep(root.ravel(), [0, "purifier"])
        return rest(x[2], x[3])

    return ref.derivative(
        lambda x: np.hstack([*map(np.ravel, qp.pytrees.flatten(circuit(x))[0])]), point
    )


@BOTH
@pytest.mark.parametrize("name", CASES)
def test_as_diff_method_and_as_transform(name, transform, atol):
    circuit, slope = after_gibbs(CASES[name], diff_method=transform), expected(CASES[name]).ravel()
    for gradient in qp.grad(circuit), transform(circuit):
        assert_allclose(gradient(qp.numpy.array(POINT)), slope, rtol=0, atol=atol)


@pytest.mark.parametrize("interface", ["torch", "jax", "jit"])
@pytest.mark.parametrize("name", ["exp", "generator", "damping", "identity term", "nested"])
def test_other_interfaces(name, interface):
    array, jacobian, compiled = ref.framework(interface)
    circuit, slope = after_gibbs(CASES[name]), expected(CASES[name]).ravel()
    for gradient in jacobian(circuit), qbm.exact_grad(circuit):
        assert_allclose(compiled(gradient)(array(POINT)), slope, rtol=0, atol=1e-6)


@BOTH
def test_coefficients_among_several_outputs(transform, atol):
    def rest(a, b):
        return qp.probs(0), qp.expval(qp.s_prod(a, X(0))), qp.expval(qp.s_prod(b, Z(0)))

    found = np.vstack(transform(after_gibbs(rest))(qp.numpy.array(POINT)))
    assert_allclose(found, expected(rest), rtol=0, atol=atol)


def test_a_damping_is_differentiated_with_shots_and_from_zero():
    circuit = after_gibbs(then_measure(lambda a, b: qp.AmplitudeDamping(a, 0)), shots=20_000)
    estimate = qbm.estimate_gradient(circuit, qp.numpy.array([0.0, 0.5, 0.0, 0.0]))
    assert abs(estimate.value[2] - 1 - np.tanh(0.5)) < 4.5 * estimate.standard_error[2] < 0.2


@pytest.mark.parametrize(
    ("gates", "options", "message"),
    [
        (lambda a, b: qp.evolve(qp.dot([a, b], [X(0), Y(0)]), 1.0), {}, "inside the generator"),
        (lambda a, b: qp.exp(Y(0) + X(0), 1j * a), {}, "complex parameter"),
        (GATES["reset"], {"shots": 10}, "no shift rule"),
    ],
)
def test_what_cannot_be_differentiated_is_refused(gates, options, message):
    with pytest.raises(QuantumFunctionError, match=message):
        qp.grad(after_gibbs(then_measure(gates), **options))(qp.numpy.array(POINT))
