"""The clamped gradient: its bias, its standard errors, its preparations and its training."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.linalg import expm, logm

import pennylane_qbm as qbm

MODEL = ref.MODELS["transverse_ising"]
RHO = ref.random_state(2, 0)
TARGET = qbm.Target.from_density_matrix(RHO)
WEIGHTS = ref.random_weights(MODEL, 0)
SMALL = ref.from_words(["XI", "ZI", "IX", "ZZ"], 1)
SMALL_TARGET = qbm.Target.from_density_matrix([[0.7, 0.2], [0.2, 0.3]])


def gradient(model, target, strength, weights, **options):
    loss = qbm.qnode(model, target, qbm.Clamped(strength), **options)
    return qbm.estimate_gradient(loss, weights).value


def shots_of(bases, missing=False):
    outcomes, bases = ref.measure(RHO, bases, 20, np.random.default_rng(0))
    axes = np.eye(3)[[["XYZ".index(letter) for letter in row] for row in bases]]
    outcomes = outcomes.astype(float)
    if missing:
        outcomes[::3, 1] = np.nan
    return outcomes, axes


@pytest.mark.parametrize("name", ref.MODELS)
def test_the_bias_vanishes_with_the_strength(name):
    model = ref.MODELS[name]
    rho, weights = ref.random_state(len(model.visible), 1), ref.random_weights(model, 1)
    target, function = qbm.Target.from_density_matrix(rho), ref.relative_entropy(model, rho)
    direction = np.cos(np.arange(model.num_weights))
    [exact] = ref.derivative(lambda t: function(weights + t * direction), [0.0])
    coarse, fine = (
        abs(gradient(model, target, s, weights) @ direction - exact) for s in (1e-2, 1e-4)
    )
    assert fine < 1e-3 and fine < coarse / 50 + 1e-6
    assert qbm.qnode(model, target, "clamped")(weights) == pytest.approx(function(weights))


def test_the_default_is_the_difference_of_two_gibbs_states_and_is_biased():
    model = ref.MODELS["two_local"]
    terms, weights = ref.term_matrices(model), ref.random_weights(model, 0)
    sigma = ref.visible_state(model, weights)
    field = logm(0.1 * sigma + 0.9 * RHO) - logm(sigma)
    clamped = expm(np.kron(field, np.eye(2)) - np.tensordot(weights, terms, 1))
    change = clamped / clamped.trace() - ref.gibbs(model, weights)
    found = qp.grad(qbm.qnode(model, TARGET, "clamped"))(weights)
    assert_allclose(found, np.einsum("kij,ji->k", terms, change).real / 0.9, atol=1e-9)
    assert abs(found - qp.grad(qbm.qnode(model, TARGET))(weights)).max() > 0.05


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("no hidden", None),
        ("classical", None),
        ("semi_quantum", None),
        ("classical", "likelihood"),
        ("semi_quantum", qbm.Likelihood(given=[0])),
    ],
)
def test_there_is_no_bias_without_hidden_wires_or_with_classical_visible_ones(name, loss):
    model = ref.MODELS[name]
    target = qbm.Target.from_density_matrix(ref.random_state(len(model.visible), 2, rank=1))
    weights = ref.random_weights(model, 2, 0.6)
    exact = qp.grad(qbm.qnode(model, target, loss=loss))(weights)
    assert_allclose(gradient(model, target, 0.9, weights, loss=loss), exact, atol=1e-7)


@pytest.mark.parametrize("loss", [None, "likelihood"])
def test_the_gradient_is_zero_when_the_model_is_the_data(loss):
    target = qbm.Target.from_density_matrix(ref.visible_state(MODEL, WEIGHTS))
    assert abs(gradient(MODEL, target, 0.9, WEIGHTS, loss=loss)).max() < 1e-9


@pytest.mark.parametrize("name", ["transverse_ising", "two_local", "semi_quantum"])
@pytest.mark.parametrize("data", ["few bases", "all bases", "missing bits", "tilted axes"])
def test_the_likelihood_of_shots_in_any_bases(name, data):
    model = ref.MODELS[name]
    bases = [a + b for a in "XYZ" for b in "XYZ"] if data == "all bases" else ["XY", "ZY"]
    outcomes, axes = shots_of(bases, missing=data == "missing bits")
    if data == "tilted axes":
        axes[::2, 0] = [0.6, 0.0, 0.8]
    target, weights = qbm.Target.from_measurements(outcomes, axes), ref.random_weights(model, 3)
    logs = ref.log_likelihoods(model, outcomes, axes)
    exact = ref.derivative(lambda w: -logs(w).mean(), weights)
    assert_allclose(gradient(model, target, 1e-5, weights, loss="likelihood"), exact, atol=1e-4)
    value = qbm.qnode(model, target, "clamped", loss="likelihood")(weights)
    assert value == pytest.approx(-logs(weights).mean())


def test_rows_of_bits_need_no_tomography_under_the_likelihood():
    model, rows = qbm.QBM.transverse_ising(4, 1), qbm.Target.from_samples(["0110", "1011"])
    counts = [
        qbm.cost(qbm.qnode(model, rows, "clamped", loss=loss), np.zeros(20)).circuits
        for loss in ("likelihood", None)
    ]
    assert counts == [2 + 2, (3**4 + 1) // 2 + 2]


def test_the_cost_of_two_visible_wires_and_a_hidden_one():
    plain, mixture = (
        qbm.qnode(MODEL, TARGET, "clamped", shots=20_000, preparation=p, seed=0)
        for p in ("exact", "mixture")
    )
    cost = qbm.cost(plain, WEIGHTS)
    assert (cost.wires, cost.circuits, cost.shots) == (6, 7, 140_000)
    assert qbm.estimate_gradient(plain, WEIGHTS).standard_error.max() < 0.02
    cost = qbm.cost(mixture, WEIGHTS)
    assert cost.wires == 3 and cost.two_qubit_gates == 4 * cost.circuits


@pytest.mark.parametrize("loss", [None, "likelihood", qbm.Likelihood([0])], ids=str)
def test_standard_errors_cover_both_rounds(loss):
    options = {"method": qbm.Clamped(floor=1e-4), "loss": loss}
    truth = qbm.estimate_gradient(qbm.qnode(MODEL, TARGET, **options), WEIGHTS).value
    sampled = qbm.qnode(MODEL, TARGET, shots=4000, seed=0, **options)
    estimates = [qbm.estimate_gradient(sampled, WEIGHTS) for _ in range(80)]
    ref.assert_calibrated(estimates, truth, bias=3e-3)


def test_the_loss_has_a_standard_error():
    fits = [
        qbm.fit(MODEL, TARGET, "clamped", shots=4000, steps=0, weights=WEIGHTS, seed=seed)
        for seed in range(60)
    ]
    estimates = [qbm.Estimate(np.array(f.loss), np.array(f.loss_error)) for f in fits]
    ref.assert_calibrated(estimates, ref.relative_entropy(MODEL, RHO)(WEIGHTS), bias=3e-3)


def purify(weights, model, work_wires):
    root = expm(-np.tensordot(weights, ref.term_matrices(model), 1) / 2)
    qp.StatePrep(root.ravel(), [*model.wires, *work_wires], normalize=True)


def never(*_):
    raise AssertionError("The model was diagonalised.")


@pytest.mark.parametrize(
    ("preparation", "tolerance"),
    [("qsp", 5e-3), ("shallow", 0.03), (qbm.Shallow(tune_on="simulator"), 0.03), (purify, 1e-9)],
    ids=["qsp", "shallow", "tuned on a simulator", "own"],
)
def test_other_preparations_diagonalise_nothing(preparation, tolerance, monkeypatch):
    weights = ref.random_weights(SMALL, 0)
    expected = gradient(SMALL, SMALL_TARGET, 0.9, weights)
    monkeypatch.setattr("pennylane_qbm.states.eigensystem._last_eigensystem", never)
    found = gradient(SMALL, SMALL_TARGET, 0.9, weights, preparation=preparation)
    assert_allclose(found, expected, atol=tolerance)


def test_standard_errors_without_diagonalising_err_on_the_high_side(monkeypatch):
    def errors(preparation):
        loss = qbm.qnode(MODEL, TARGET, "clamped", shots=10_000, preparation=preparation, seed=0)
        return qbm.estimate_gradient(loss, WEIGHTS).standard_error

    calibrated = errors("exact")
    monkeypatch.setattr("pennylane_qbm.states.eigensystem._last_eigensystem", never)
    ratios = errors(purify) / calibrated
    assert ratios.min() > 0.95 and ratios.max() < 2


def test_the_numbers_come_from_the_device():
    """This preparation makes another state than the model's, which no classical answer knows."""

    def colder(weights, model, work_wires):
        purify(np.r_[2 * weights[:9], weights[9:]], model, work_wires)

    found, expected = (
        qbm.qnode(MODEL, TARGET, "clamped", preparation=p) for p in (colder, "exact")
    )
    assert found(WEIGHTS) == pytest.approx(expected(2 * WEIGHTS))
    assert_allclose(qp.grad(found)(WEIGHTS), qp.grad(expected)(2 * WEIGHTS), atol=1e-9)


def test_a_preparation_that_ignores_the_field_is_refused():
    def only_its_own(weights, model, work_wires):
        purify(weights[:9], MODEL, work_wires)

    loss = qbm.qnode(MODEL, TARGET, "clamped", preparation=only_its_own)
    with pytest.raises(ValueError, match="ignores the 9 terms"):
        qp.grad(loss)(WEIGHTS)
    assert loss.device.spent["circuits"] == 0


def test_wide_tomography_is_refused_before_anything_runs():
    model, rows = qbm.QBM.transverse_ising(7, 1), qbm.Target.from_samples(["0110100"])
    device = qp.device("qbm.qubit", backend="lightning.qubit")
    with pytest.raises(qbm.TooLargeError, match='7 visible wires.*loss="likelihood"'):
        qbm.fit(model, rows, "clamped", device, 100)
    assert device.spent["circuits"] == 0
    advised = qbm.qnode(model, rows, "clamped", device, 100, loss="likelihood")
    assert qbm.cost(advised, np.zeros(model.num_weights)).circuits == 4


@pytest.mark.parametrize("loss", [None, "likelihood"])
def test_a_state_that_the_shots_cannot_resolve_is_flagged(loss):
    strong = qp.numpy.array([0.0, 6.0, 0.1, 0.1])
    sampled = qbm.qnode(SMALL, SMALL_TARGET, "clamped", shots=1000, seed=0, loss=loss)
    with pytest.warns(qbm.AccuracyWarning, match="below the floor"):
        sampled(strong)
    exact = qbm.qnode(SMALL, SMALL_TARGET, loss=loss)(strong)
    assert qbm.qnode(SMALL, SMALL_TARGET, "clamped", loss=loss)(strong) == pytest.approx(exact)


@pytest.mark.parametrize("options", [{"strength": 0}, {"strength": 1}, {"floor": -1}], ids=str)
def test_bad_options(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        qbm.Clamped(**options)


def test_the_defaults_train_a_hidden_wire_from_shots():
    logs = np.log([0.02 if i.bit_count() % 2 else 0.23 for i in range(8)])
    rho = expm(np.diag(logs) - sum(qp.matrix(qp.X(i), range(3)) for i in range(3)) / 2)
    target = qbm.Target.from_density_matrix(rho / rho.trace())
    device = qp.device("qbm.qubit", backend="lightning.qubit", seed=0)
    result = qbm.fit(qbm.QBM.transverse_ising(3, 1), target, "clamped", device, 1000, seed=4)
    assert qbm.fit(qbm.QBM.transverse_ising(3, 0), target).loss > 0.35
    assert result.relative_entropy < 0.05 and abs(result.weights).max() <= 2.5
    assert all(step.loss is not None for step in result.history)
    assert device.spent["circuits"] <= 16 * (len(result.history) + 1) + 14  # losses cost nothing


def test_the_defaults_train_a_pure_state_under_noise():
    noise = qp.NoiseModel(
        {qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 0.02)}
    )
    device = qp.add_noise(qp.device("default.mixed", seed=0), noise)
    target = qbm.Target.from_states([0.6, 0.8])
    result = qbm.fit(SMALL, target, "clamped", device, 1000, 25, seed=0, preparation="mixture")
    assert result.relative_entropy < 0.03


def test_a_checkpoint_resumes_between_steps(tmp_path):
    options = {"method": "clamped", "seed": 0, "checkpoint": tmp_path / "run.json"}
    qbm.fit(MODEL, TARGET, steps=3, **options)
    device = qp.device("qbm.qubit", backend="lightning.qubit")
    resumed = qbm.fit(MODEL, TARGET, device=device, steps=5, **options)
    assert_allclose(resumed.weights, qbm.fit(MODEL, TARGET, "clamped", steps=5, seed=0).weights)
    assert device.spent["circuits"] == 2 * 7 + 5
    assert len(qbm.fit(MODEL, TARGET, shots=500, steps=6, **options).history) == 6
    with pytest.raises(ValueError, match="different preparation"):
        qbm.fit(MODEL, TARGET, steps=7, preparation="mixture", **options)


def test_minibatches_and_validation():
    rows = qbm.Target.from_counts({"00": 80, "01": 15, "10": 25, "11": 80})
    options = {"loss": "likelihood", "batch_size": 50, "validation": 0.2, "steps": 30, "seed": 0}
    result = qbm.fit(MODEL, rows, "clamped", shots=1000, **options)
    assert -result.score(rows) < rows.entropy + 0.05
