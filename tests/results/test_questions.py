"""Marginals, conditionals, features, error bars and plots."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm

MODELS = [
    getattr(qbm.QBM, f)(3, 2) for f in ("classical", "restricted", "semi_quantum", "two_local")
]
ROWS = np.array(list(product((0, 1), repeat=3)))


@pytest.fixture(params=MODELS, ids=str)
def result(request):
    return qbm.Result(request.param, ref.random_weights(request.param, 0, 0.5))


@pytest.mark.parametrize("basis", ["ZZZ", "XZY"])
def test_marginal_and_conditional_probabilities(result, basis):
    axes = np.tile(np.eye(3)[["XYZ".index(p) for p in basis]], (8, 1, 1))
    joint = np.exp(ref.log_likelihoods(result.model, ROWS, axes)(result.weights)).reshape(2, 2, 2)
    assert_allclose(result.probabilities(basis, wires=[2, 0]), joint.sum(axis=1).T.ravel())
    assert_allclose(result.probabilities(basis[2], wires=[2]), joint.sum(axis=(0, 1)))
    assert_allclose(
        result.probabilities(basis, given={1: 1}), joint[:, 1].ravel() / joint[:, 1].sum()
    )
    conditional = joint / joint.sum(axis=(1, 2), keepdims=True)
    assert_allclose(
        result.log_likelihood(ROWS, basis=basis, given=[0]), np.log(conditional.ravel())
    )
    assert result.log_likelihood([[1, np.nan, 0]], basis=basis) == pytest.approx(
        np.log(joint[1, :, 0].sum())
    )


def test_hidden_means_and_log_partition(result):
    model, sigma = result.model, ref.gibbs(result.model, result.weights)
    letters = "Z" if model in MODELS[:2] else "XYZ"
    operators = [
        qp.matrix(getattr(qp, p)(wire), model.hidden) for wire in model.hidden for p in letters
    ]
    blocks = [sigma.reshape(8, 4, 8, 4)[v, :, v] for v in range(8)]
    expected = [
        [np.vdot(o, block).real / block.trace().real for o in operators] for block in blocks
    ]
    assert_allclose(result.hidden_means(ROWS), expected, atol=1e-12)
    energies = np.linalg.eigvalsh(qp.matrix(result.hamiltonian()))
    assert result.log_partition.value == pytest.approx(np.log(np.exp(-energies).sum()))
    assert result.log_partition.standard_error == 0


def test_bootstrap_intervals_cover():
    """Over 300 intervals a true coverage of 95% scatters by 1.3%."""
    model = qbm.QBM.on_graph([(0, 1)], "Z")
    teacher, covered = qbm.Result(model, [0.3, -0.2, 0.5]), []
    for seed in range(100):
        result = qbm.fit(model, qbm.Target.from_samples(teacher.sample(400, seed)), tolerance=1e-3)
        estimate = result.bootstrap(repeats=40, seed=seed)
        covered += list(abs(estimate.value - teacher.weights) <= 1.96 * estimate.standard_error)
    assert 0.90 <= np.mean(covered) <= 0.99


def test_bootstrap_matches_the_closed_form_and_takes_an_executor():
    result = qbm.fit(qbm.QBM.classical(1, 0), qbm.Target.from_counts({"0": 300, "1": 700}))
    alone = result.bootstrap(lambda r: r.probabilities()[0], repeats=200, seed=0)
    assert alone.standard_error == pytest.approx(np.sqrt(0.21 / 1000), rel=4.5 / np.sqrt(400))
    with ThreadPoolExecutor(2) as executor:
        spread = result.bootstrap(lambda r: r.probabilities()[0], 200, 0, executor=executor)
    assert spread.standard_error == pytest.approx(alone.standard_error)
    with pytest.raises(ValueError, match="weights=result.weights"):
        pickle.loads(pickle.dumps(result)).bootstrap()
    with pytest.raises(ValueError, match="made of samples"):
        qbm.fit(result.model, qbm.Target.from_probabilities([0.3, 0.7])).bootstrap()


def noisy_ghz():
    ghz, bases = (
        np.array([1, 0, 0, 0, 0, 0, 0, 1]) / 2**0.5,
        list(map("".join, product("XYZ", repeat=3))),
    )
    rho = 0.9 * np.outer(ghz, ghz) + 0.1 * np.eye(8) / 8
    shots = ref.measure(rho, bases, 500, np.random.default_rng(0))
    return qbm.Target.from_states(ghz), qbm.Target.from_measurements(*shots, project=True)


def test_the_fidelity_of_a_noisy_ghz_state_is_within_its_error_bar():
    ghz, shots = noisy_ghz()
    result = qbm.fit(qbm.QBM.local(3, 0, order=3), shots, loss="likelihood", seed=0, steps=100)
    estimate = result.bootstrap(lambda r: r.fidelity(ghz), repeats=20, seed=0)
    assert abs(estimate.value - 0.9125) < 3 * estimate.standard_error < 0.02


def test_the_plot_shows_a_bad_fit_and_the_validation_curve():
    result = qbm.fit(qbm.QBM.two_local(3, 0), noisy_ghz()[1], validation=0.2, seed=0)
    curve, comparison, weights = (figure := result.plot()).axes
    assert [line.get_label() for line in curve.lines] == ["training", "validation", "weights kept"]
    assert f"fidelity {result.fidelity():.3f}" in comparison.get_title() and result.fidelity() < 0.7
    assert {t.get_text() for t in comparison.get_xticklabels()[:4]} == {"XXX", "XYY", "YXY", "YYX"}
    assert weights.images[0].get_array()[2, 5] == result.named_weights["Z(0) @ Z(1)"]
    plt.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.probabilities(wires=[0], given={0: 1}), "none that is given"),
        (lambda r: r.probabilities(wires=[4]), "visible wires of the model"),
        (lambda r: r.log_likelihood(ROWS, given={0: 1}), r"Try \[0\]"),
        (lambda r: r.score(), "target must be given"),
        (lambda r: r.bootstrap(repeats=1), "repeats"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(qbm.Result(MODELS[0], np.zeros(11)))
