import dataclasses
import json
from functools import reduce
from pathlib import Path

import matplotlib
import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm

import pennylane_qbm as qbm

matplotlib.use("agg")
NAMES = ["restricted", "classical", "semi_quantum", "two_local", "labels", "two parities"]
TO_Z = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}
VERSION_1 = Path(__file__).parents[1] / "fixtures" / "result-v1.json"


@pytest.fixture(params=NAMES)
def result(request):
    model = ref.MODELS[request.param]
    return qbm.Result(model, ref.random_weights(model, 0, 0.6))


@pytest.mark.parametrize("letters", ["ZZZ", "XYZ", "ZXX"])
def test_probabilities_likelihoods_and_samples(result, letters):
    n = len(result.model.visible)
    basis, rows = letters[:n], [format(i, f"0{n}b") for i in range(2**n)]
    rotation = reduce(np.kron, [TO_Z[letter] for letter in basis])
    p = np.diag(rotation @ ref.visible_state(result.model, result.weights) @ rotation.conj().T).real
    assert_allclose(result.probabilities(basis), p, atol=1e-12)
    assert_allclose(result.log_likelihood(rows, basis=basis), np.log(p), atol=1e-10)
    odd = p * (np.arange(2**n) % 2)
    for given, expected in (None, p), ({result.model.visible[-1]: 1}, odd / odd.sum()):
        samples = result.sample(20_000, seed=0, basis=basis, given=given)
        found = qbm.Target.from_samples(samples).probabilities()
        assert (abs(found - expected) <= 4.5 * np.sqrt(expected / 20_000)).all()
    assert_array_equal(result.sample(9, seed=1), result.sample(9, seed=1))


def test_states_distances_and_observables(result):
    model, sigma = result.model, ref.visible_state(result.model, result.weights)
    rho = ref.random_state(len(model.visible), 0)
    target, root = qbm.Target.from_density_matrix(rho), sqrtm(rho)
    assert_allclose(result.density_matrix(), sigma, atol=1e-12)
    assert result.fidelity(target) == pytest.approx(np.trace(sqrtm(root @ sigma @ root)).real ** 2)
    assert result.trace_distance(target) == pytest.approx(np.linalg.norm(rho - sigma, "nuc") / 2)
    hamiltonian = np.tensordot(result.weights, ref.term_matrices(model), 1)
    assert_allclose(qp.matrix(result.hamiltonian(), model.wires), hamiltonian, atol=1e-12)
    first, second, last = *model.wires[:2], model.wires[-1]
    for op in (
        result.hamiltonian(),
        qp.X(first) @ qp.Z(second) @ qp.Z(last) + qp.Y(last) - 2 * qp.I(first),
    ):
        expected = np.trace(ref.gibbs(model, result.weights) @ qp.matrix(op, model.wires)).real
        assert result.expval(op) == pytest.approx(expected, abs=1e-12)


def test_unlikely_rows_keep_their_digits():
    assert qbm.Result(qbm.QBM.restricted(1, 0), [0, 300.0]).log_likelihood(["0"]) == pytest.approx(
        -600
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.sample(-1), "n must be an integer"),
        (lambda r: r.sample(1, basis="XQ"), "basis must be X, Y or Z"),
        (lambda r: r.sample(1, given={2: 0}), "visible wires to 0 or 1"),
        (lambda r: r.log_likelihood(["0"]), "one bit per visible wire"),
        (lambda r: r.expval(qp.Z(9)), "declared wires"),
        (lambda r: r.fidelity(), "target must be given"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call(qbm.Result(qbm.QBM.restricted(2, 1), np.zeros(9)))


@pytest.mark.parametrize(
    ("model", "target", "options"),
    [
        (qbm.QBM.classical(2, 1), qbm.Target.from_samples(["00", "11", "01"]), {}),
        (qbm.QBM.two_local(3, 0), qbm.Target.from_density_matrix(ref.random_state(3, 0)), {}),
        (qbm.QBM.restricted(40, 2), qbm.Target.from_samples(np.eye(40)), {"method": "variational"}),
        (
            qbm.QBM.restricted(1, 1),
            qbm.Target.from_expectations({"X": 0.3, "Z": 0}),
            {"method": "variational", "shots": 9},
        ),
        (
            qbm.QBM.restricted(1, 1),
            qbm.Target.from_states([0.6, 0.8]),
            {"method": "variational", "shots": 9},
        ),
    ],
)
def test_plots(model, target, options, tmp_path):
    result = qbm.fit(model, target, steps=4, seed=0, **options)
    result.save(tmp_path / "r.json")
    for figure in result.plot(), qbm.load(tmp_path / "r.json").plot():
        figure.canvas.draw()
        assert len(figure.axes[0].lines[0].get_ydata()) >= 4
        assert len(figure.axes) == 3 and all(axis.has_data() for axis in figure.axes)
        matplotlib.pyplot.close(figure)


def test_a_version_1_file_opens_whole(tmp_path):
    result = qbm.load(VERSION_1)
    terms = [qp.X("a") + qp.X(0), 0.5 * qp.Z("a") @ qp.Z([("h", 1)]), qp.Y(0)]
    assert result.model == qbm.QBM(terms, ["a", 0], [("h", 1)])
    assert (result.status, result.loss_name, len(result.history)) == (
        "step limit",
        "variational bound",
        2,
    )
    assert_array_equal(result.history[0].weights, [0.1, -0.2, 0.3])
    assert result.loss_error > 0 and result.history[1].standard_error.shape == (3,)
    expected = ref.relative_entropy(result.model, np.diag([0.75, 0, 0, 0.25]))(result.weights)
    assert result.relative_entropy == pytest.approx(expected)
    result.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(VERSION_1.read_text())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: '{"01": 3}', "not a result saved by pennylane-qbm"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer release"),
        (lambda text: text.replace('"history"', '"story"'), "'history' is missing"),
        (lambda text: text.replace('"weights": [', '"weights": [0, ', 1), r"shape \(3,\)"),
        (lambda text: text.replace('"weights": [', '"weights": [NaN, ', 1), "finite"),
        (lambda text: text.replace('"step limit"', "null"), "None stands where text should"),
        (lambda text: text.replace('"ZZ"', '"ZQ"'), "damaged"),
        (lambda text: text.replace('"terms": [', '"terms": [7, '), "damaged"),
    ],
)
def test_bad_files(damage, message, tmp_path):
    (tmp_path / "r.json").write_text(damage(VERSION_1.read_text()))
    with pytest.raises(ValueError, match="Cannot load .*" + message):
        qbm.load(tmp_path / "r.json")


def test_a_label_that_cannot_be_saved_leaves_the_old_file(tmp_path):
    (path := tmp_path / "r.json").write_text("old")
    with pytest.raises(ValueError, match="wire label must be"):
        qbm.Result(qbm.QBM([qp.Z(len)], [len]), [0.0]).save(path)
    assert path.read_text() == "old"


def test_the_relative_entropy_follows_the_weights_and_the_target():
    model, states = qbm.QBM.restricted(2, 1), [ref.random_state(2, seed) for seed in (0, 1)]
    result = qbm.fit(model, qbm.Target.from_density_matrix(states[0]), steps=3, seed=0)
    moved = dataclasses.replace(result, target=qbm.Target.from_density_matrix(states[1]))
    assert moved.relative_entropy == pytest.approx(
        ref.relative_entropy(model, states[1])(moved.weights)
    )
    assert result.relative_entropy == result.loss
    result.weights[:] = 0
    assert result.relative_entropy == pytest.approx(np.log(4) - ref.entropy(states[0]))
