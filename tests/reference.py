"""Independent references: dense matrices, expm, logm and finite differences."""

from functools import partial, reduce

import mpmath
import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm, logm
from scipy.special import entr, logsumexp

import pennylane_qbm as qbm


def term_matrices(model):
    return np.array([qp.matrix(term, wire_order=model.wires) for term in model.terms])


def gibbs(model, weights, terms=None):
    terms = term_matrices(model) if terms is None else terms
    state = expm(-np.tensordot(weights, terms, 1))
    return state / np.trace(state)


def trace_out(state, kept):
    d = 2**kept
    return np.einsum("ahbh->ab", state.reshape(d, len(state) // d, d, -1))


def visible_state(model, weights, terms=None):
    return trace_out(gibbs(model, weights, terms), len(model.visible))


def entropy(rho):
    return entr(np.linalg.eigvalsh(rho).clip(0)).sum()


def relative_entropy(model, rho):
    """The loss as a function of the weights."""
    terms = term_matrices(model)
    return lambda w: -entropy(rho) - np.trace(rho @ logm(visible_state(model, w, terms))).real


def precise_cross_entropy(model, rho, weights):
    terms = [mpmath.matrix(term.tolist()) for term in term_matrices(model)]
    hamiltonian = sum((w * t for w, t in zip(weights, terms, strict=True)), 0 * terms[0])
    energies, vectors = mpmath.eighe(hamiltonian)
    populations = [mpmath.exp(-e) for e in energies]
    sigma = np.array((vectors * mpmath.diag(populations) * vectors.H / sum(populations)).tolist())
    blocks = sigma.reshape(len(rho), len(sigma) // len(rho), len(rho), -1)
    values, bases = mpmath.eighe(mpmath.matrix(blocks.trace(axis1=1, axis2=3).tolist()))
    turned = bases.H * mpmath.matrix(rho.tolist()) * bases
    return -sum(mpmath.log(value) * turned[i, i].real for i, value in enumerate(values))


def precise_loss_and_slope(model, rho, weights, direction):
    """The relative entropy and one derivative, with as many digits as the weights call for."""
    hamiltonian = np.tensordot(weights, term_matrices(model), 1)
    lost = int(np.ptp(np.linalg.eigvalsh(hamiltonian)) / np.log(10))
    with mpmath.workdps(2 * lost + 60):
        start, step = [mpmath.mpf(float(w)) for w in weights], mpmath.mpf(10) ** -(lost + 20)
        moved = [w + step * float(d) for w, d in zip(start, direction, strict=True)]
        value = precise_cross_entropy(model, rho, start)
        slope = (precise_cross_entropy(model, rho, moved) - value) / step
    return float(value) - entropy(rho), float(slope)


def projector(outcome, axes):
    """That of one shot. A NaN outcome is missing."""
    paulis = np.array([qp.matrix(p(0)) for p in (qp.X, qp.Y, qp.Z)])
    factors = [
        np.eye(2)
        if np.isnan(bit)
        else (np.eye(2) + (1 - 2 * bit) * np.tensordot(axis, paulis, 1)) / 2
        for bit, axis in zip(outcome, axes, strict=True)
    ]
    return reduce(np.kron, factors)


def log_likelihoods(model, outcomes, axes):
    """Each shot's log probability, as a function of the weights."""
    terms, projectors = term_matrices(model), np.array(list(map(projector, outcomes, axes)))
    return lambda w: np.log(np.einsum("sij,ji->s", projectors, visible_state(model, w, terms)).real)


def measure(rho, bases, shots, rng):
    """Outcomes of ``shots`` measurements of ρ in each Pauli basis, and the basis of each."""
    n, outcomes = len(bases[0]), []
    table = (np.arange(2**n)[:, None] >> np.arange(n)[::-1]) & 1
    for basis in bases:
        axes = np.eye(3)[["XYZ".index(letter) for letter in basis]]
        chances = np.array([np.vdot(projector(row, axes), rho).real for row in table]).clip(0)
        outcomes.append(table[rng.choice(2**n, shots, p=chances / chances.sum())])
    return np.vstack(outcomes), np.repeat(bases, shots).tolist()


def bound(model, items, shares):
    """The bound as a function of the weights, for a list of density matrices."""
    terms, d = term_matrices(model), 2 ** len(model.visible)
    rho = np.tensordot(shares, items, 1)

    def value(weights):
        hamiltonian = np.tensordot(weights, terms, 1)
        blocks = hamiltonian.reshape(d, len(hamiltonian) // d, d, -1)
        effective = [np.einsum("ba,ahbk->hk", item, blocks) for item in items]
        logs = [logsumexp(-np.linalg.eigvalsh(matrix)) for matrix in effective]
        return -entropy(rho) - np.dot(shares, logs) + np.log(np.trace(expm(-hamiltonian)).real)

    return value


def derivative(function, weights, step=2e-3):
    """Five-point finite differences, with the weights on the last axis."""
    weights, stencil = np.array(weights, float), {-2: 1, -1: -8, 1: 8, 2: -1}
    columns = [
        sum(c * np.asarray(function(weights + j * step * unit)) for j, c in stencil.items())
        for unit in np.eye(len(weights))
    ]
    return np.stack(columns, axis=-1) / (12 * step)


def assert_calibrated(estimates, truth, bias=0.0):
    """The mean is right, and the scatter is as reported, each within 4.5 of its own errors."""
    values, count = np.array([estimate.value for estimate in estimates]), len(estimates)
    reported = np.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates], axis=0))
    assert (abs(values.mean(axis=0) - truth) <= bias + 4.5 * reported / np.sqrt(count)).all()
    assert abs(np.log(values.std(axis=0, ddof=1) / reported)).max() <= 4.5 / np.sqrt(2 * count)


def random_state(wires, seed, rank=None, real=False):
    rng = np.random.default_rng(seed)
    shape = 2**wires, rank or 2**wires
    factor = rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def random_weights(model, seed, scale=0.3):
    values = scale * np.random.default_rng(seed).normal(size=model.num_weights)
    return qp.numpy.array(values, requires_grad=True)


def from_words(words, num_visible):
    terms = [qp.pauli.string_to_pauli_word(word) for word in words]
    return qbm.QBM(terms, range(num_visible), range(num_visible, len(words[0])))


def entangled_circuit():
    """Two entangled data wires, mixed through one environment wire."""
    qp.RY(1.2, "a")
    qp.CNOT(["a", "b"])
    qp.RY(0.9, "e")
    qp.CRX(1.9, ["e", "b"])


def circuit_target(**options):
    """The target of ``entangled_circuit``, and its density matrix."""
    state = qp.matrix(entangled_circuit, wire_order=["a", "b", "e"])()[:, 0]
    target = qbm.Target.from_circuit(entangled_circuit, ["a", "b"], ["e"], **options)
    return target, trace_out(np.outer(state, state.conj()), 2)


X, Y, Z = qp.X, qp.Y, qp.Z
MODELS = {
    "restricted": qbm.QBM.restricted(2, 2),
    "classical": qbm.QBM.classical(3, 2),
    "semi_quantum": qbm.QBM.semi_quantum(2, 2),
    "transverse_ising": qbm.QBM.transverse_ising(2, 1),
    "two_local": qbm.QBM.two_local(2, 1),
    "no hidden": qbm.QBM.two_local(2, 0),
    "no hidden, fields only": qbm.QBM.restricted(2, 0),
    "shared weights": qbm.QBM(
        [X(0) + X(1), 0.5 * Z(0) @ Y(2) - Z(1) @ X(2), X(0) + 2 * qp.I(0), Z(2)], [0, 1], [2]
    ),
    "labels": qbm.QBM(
        [Y("b") @ X(0), Z(7) @ Z(0), X(7), Z("b") @ Y(7), Y(0), Z("b")], [7, "b"], [0]
    ),
    "parity across layers": from_words(["XII", "IXI", "IIX", "ZZI", "IZZ"], 2),
    "two parities": from_words(["XXII", "YYII", "IXXI", "IYYI", "IIZZ", "IIXX", "ZIIZ"], 2),
    "hidden X": from_words(["XIII", "ZIXI", "IYIY", "IZXY", "IIXI", "ZZII"], 2),
    "hidden Bell basis": from_words(["XII", "ZXX", "YZZ", "IYY", "ZII"], 1),
    "classical and interacting": from_words(["ZIXI", "IZIX", "IIZZ", "ZZII", "ZIYY"], 2),
    "idle wires": from_words(["XIII", "ZIZI"], 2),
    "tilted hidden": qbm.QBM([X(0), Z(0) @ (X(1) + 2 * Z(1)), X(1) + 2 * Z(1), Y(0)], [0], [1]),
}
COMMUTING = [
    "restricted",
    "classical",
    "no hidden",
    "hidden X",
    "hidden Bell basis",
    "idle wires",
    "tilted hidden",
]


def framework(interface):
    """How to make an array, to take a Jacobian, and to compile."""
    if interface == "autograd":
        return qp.numpy.array, qp.jacobian, lambda f: f
    if interface.startswith("torch"):
        torch = pytest.importorskip("torch")
        dtype = torch.float32 if interface == "torch32" else torch.float64
        array = partial(torch.tensor, dtype=dtype, requires_grad=True)
        return array, lambda f: partial(torch.autograd.functional.jacobian, f), lambda f: f
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    return jax.numpy.array, jax.jacobian, jax.jit if interface == "jit" else lambda f: f
