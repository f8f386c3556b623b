import mpmath
import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.model.qbm import table_of
from pennylane_qbm.numerics.eigensolver import eigh
from pennylane_qbm.states.sectors import sectors_of


@pytest.mark.parametrize("scale", [0.0, 0.5])
@pytest.mark.parametrize("rank", [1, 2, None])
@pytest.mark.parametrize("name", ref.MODELS)
def test_loss_and_gradient_match_expm_and_logm(name, rank, scale):
    model = ref.MODELS[name]
    rho = ref.random_state(len(model.visible), 1, rank)
    weights = ref.random_weights(model, 2, scale)
    loss = qbm.qnode(model, qbm.Target.from_density_matrix(rho))
    expected = ref.relative_entropy(model, rho)
    assert loss(weights) == pytest.approx(expected(np.array(weights)), abs=1e-10)
    assert_allclose(qp.grad(loss)(weights), ref.derivative(expected, weights), rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ref.MODELS)
def test_classical_data_matches_too(name):
    model = ref.MODELS[name]
    p = np.random.default_rng(0).dirichlet(np.ones(2 ** len(model.visible)))
    loss, weights = qbm.qnode(model, qbm.Target.from_probabilities(p)), ref.random_weights(model, 3)
    expected = ref.derivative(ref.relative_entropy(model, np.diag(p)), weights)
    assert_allclose(qp.grad(loss)(weights), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("gap", [1e-15, 1e-9, 1e-5, 4e-3])
def test_near_ties(gap):
    model, rho = ref.MODELS["two_local"], ref.random_state(2, 1)
    weights = ref.random_weights(model, 2, gap)
    gradient = qp.grad(qbm.qnode(model, qbm.Target.from_density_matrix(rho)))(weights)
    assert_allclose(gradient, ref.derivative(ref.relative_entropy(model, rho), weights), atol=1e-9)


@pytest.mark.parametrize("name", ["restricted", "transverse_ising", "two_local", "semi_quantum"])
def test_large_weights_match_a_300_digit_reference(name):
    model, rho = ref.MODELS[name], ref.random_state(2, 1)
    weights = qp.numpy.array(np.random.default_rng(0).uniform(-30, 30, model.num_weights))
    check_against_300_digits(model, rho, weights)


def check_against_300_digits(model, rho, weights):
    loss = qbm.qnode(model, qbm.Target.from_density_matrix(rho))
    with mpmath.workdps(300):
        start, step = [mpmath.mpf(float(w)) for w in weights], mpmath.mpf(10) ** -100
        value = ref.precise_cross_entropy(model, rho, start)
        slope = (ref.precise_cross_entropy(model, rho, [w + step for w in start]) - value) / step
    assert loss(weights) == pytest.approx(float(value) - ref.entropy(rho), rel=1e-10)
    assert qp.grad(loss)(weights).sum() == pytest.approx(float(slope), abs=1e-8)


def test_loss_and_gradient_share_one_diagonalisation(monkeypatch):
    model = qbm.QBM.two_local(2, 2)
    loss = qbm.qnode(model, qbm.Target.from_density_matrix(ref.random_state(2, 0)))
    sizes, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: sizes.append(a.shape[-1]) or eigh(a))
    qp.grad(loss)(ref.random_weights(model, 77))
    assert sizes == [16, 4]  # H, and then the much smaller σ_v


@pytest.mark.parametrize("visible", [1, 3])
def test_a_mixture_of_product_states_needs_no_eigenvector_of_h(visible, monkeypatch):
    words = [p + q for p in "XYZ" for q in ("II", "ZI", "ZZ")]
    words = [
        "I" * i + w[0] + "I" * (visible - 1 - i) + w[1:] for i in range(visible) for w in words
    ]
    model = ref.from_words([*words, "I" * visible + "IZ"], visible)
    rho, weights = ref.random_state(visible, 0), ref.random_weights(model, 78, 0.4)
    loss, expected = qbm.qnode(model, qbm.Target.from_density_matrix(rho)), ref.relative_entropy
    slopes = ref.derivative(expected(model, rho), weights)
    shapes, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: shapes.append(a.shape) or eigh(a))
    assert_allclose(qp.grad(loss)(weights), slopes, rtol=0, atol=1e-8)
    assert shapes == [rho.shape]


@pytest.mark.parametrize(
    ("words", "blocks"), [(["ZZI", "IZZ", "XII", "IXI", "IIX"], (2, 4, 4)), (["XXI", "ZZI"], None)]
)
def test_without_hidden_units_training_keeps_the_symmetry_of_the_data(words, blocks, monkeypatch):
    rho = ref.gibbs(ref.from_words(words, 3), -np.linspace(0.5, 1, len(words)))
    shared = qp.X(0) + qp.Z(0) @ qp.Z(1)
    model = qbm.QBM([*qbm.QBM.two_local(3, 0).terms, shared], range(3))
    target, expected = qbm.Target.from_density_matrix(rho), ref.relative_entropy(model, rho)
    early = qp.numpy.array(qbm.fit(model, target, steps=2).weights)
    for weights in early, early + 0.1:  # with the symmetry, and without
        gradient = qp.grad(qbm.qnode(model, target))(weights)
        assert_allclose(gradient, ref.derivative(expected, weights), rtol=0, atol=1e-8)
    shapes, eigh = set(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: shapes.add(a.shape) or eigh(a))
    result = qbm.fit(model, target)
    assert (1, 8, 8) not in shapes and (blocks is None or shapes == {blocks})
    assert expected(result.weights) < 1e-9


@pytest.mark.parametrize("scale", [1, 2, 3, 4, 6])
def test_no_digits_are_lost_as_a_mixture_nears_a_singular_one(scale):
    """Somewhere along this line the engine must change from σ_v to the eigenvectors of H."""
    model, rho = ref.MODELS["restricted"], ref.random_state(2, 1)
    weights = ref.random_weights(model, 5, scale)
    check_against_300_digits(model, rho, weights)


@pytest.mark.parametrize(
    ("name", "count", "real"),
    [
        ("restricted", 4, True),
        ("semi_quantum", 4, False),
        ("transverse_ising", 1, True),
        ("parity across layers", 2, True),
        ("two parities", 4, True),
        ("hidden Bell basis", 4, False),
    ],
)
def test_symmetries_are_found(name, count, real):
    sectors = sectors_of(table_of(ref.MODELS[name]))
    assert (sectors.count, sectors.is_real) == (count, real)


def test_published_training_curve(outside):
    curve = np.load(outside / "tfim4-training-curve.npy")
    paulis = qp.X, qp.Y, qp.Z
    terms = [p(i) @ p(i + 1) for p in paulis for i in range(3)]
    model = qbm.QBM(terms + [p(i) for p in paulis for i in range(4)], range(4))
    true = np.repeat([0, 0.345584192064786, 0.8216181435011584, 0], [6, 3, 4, 8])
    loss = qbm.qnode(model, qbm.Target.from_density_matrix(ref.gibbs(model, true)))
    optimizer, weights, values = qp.GradientDescentOptimizer(1 / 42), qp.numpy.zeros(21), []
    for _ in curve:
        weights, value = optimizer.step_and_cost(loss, weights)
        values.append(value)
    assert_allclose(values, curve, rtol=0, atol=1e-10)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("name", ["restricted", "shared weights", "semi_quantum", "two parities"])
def test_metric_is_the_curvature_of_the_relative_entropy(name, joint):
    model = ref.MODELS[name]
    weights = np.array(ref.random_weights(model, 0, 0.5))
    seen = qbm.QBM(model.terms, model.wires) if joint else model
    divergence = ref.relative_entropy(seen, ref.visible_state(seen, weights))
    metric = qbm.metric(model, weights, joint=joint)
    assert_allclose(metric, metric.T, atol=1e-14)
    for direction in np.random.default_rng(1).normal(size=(3, len(weights))):
        curvature = sum(divergence(weights + s * 1e-4 * direction) for s in (1, -1)) / 1e-8
        assert direction @ metric @ direction == pytest.approx(curvature, rel=1e-5)


def gradient_under(interface, loss, size):
    array, jacobian, _ = ref.framework(interface)
    return jacobian(loss)(array([0.1] * size))


@pytest.mark.parametrize(
    "ask",
    [
        lambda *args: qbm.fit(*args),
        lambda *args: qp.grad(qbm.qnode(*args))(ref.random_weights(args[0], 0)),
        lambda *args: (loss := qbm.qnode(*args)).diff_method(loss)(ref.random_weights(args[0], 0)),
        lambda *args: qbm.estimate_gradient(qbm.qnode(*args), ref.random_weights(args[0], 0)),
        lambda *args: gradient_under("torch", qbm.qnode(*args), args[0].num_weights),
        lambda *args: gradient_under("jax", qbm.qnode(*args), args[0].num_weights),
    ],
    ids=["fit", "qp.grad", "transform", "estimate_gradient", "torch", "jax"],
)
@pytest.mark.parametrize(
    ("family", "sizes", "method"),
    [
        ("two_local", (16, 8), "exact"),
        ("restricted", (160, 8), "exact"),
        ("semi_quantum", (60, 60), "exact"),
        ("restricted", (30, 4), "resolvent"),
        ("transverse_ising", (8, 3), "resolvent"),
        ("restricted", (30, 4), "lcu"),
        ("restricted", (160, 8), qbm.Variational(readout="hadamard")),
    ],
)
def test_too_large_a_model_is_refused_before_any_work(family, sizes, method, ask, monkeypatch):
    model, target = getattr(qbm.QBM, family)(*sizes), qbm.Target.from_samples(np.eye(sizes[0]))
    for work in "numpy.linalg.eigh", "pennylane_qbm.circuits.readouts.words.Probe":
        monkeypatch.setattr(work, None)
    remedy = "monte_carlo" if family == "semi_quantum" else "restricted or classical"
    with pytest.raises(qbm.TooLargeError, match=f"would need about .* GB.*{remedy}"):
        ask(model, target, method)


def test_large_factorised_models_match_closed_forms():
    """Without couplings every wire is on its own, at any size."""
    rows = np.random.default_rng(0).random((50, 70)) < 0.3
    model, target = qbm.QBM.restricted(70, 3), qbm.Target.from_samples(rows)
    weights = ref.random_weights(model, 0) * (np.arange(model.num_weights) < 143)
    x, z = np.array(weights[:140]).reshape(70, 2).T
    size, means = np.hypot(x, z), 1 - 2 * rows.mean(axis=0)
    loss = qbm.qnode(model, target, "variational")
    assert loss(weights) == pytest.approx(z @ means + np.log(2 * np.cosh(size)).sum() - np.log(50))
    assert_allclose(qp.grad(loss)(weights)[1:140:2], means + np.tanh(size) * z / size, atol=1e-12)


@pytest.mark.parametrize("family", ["transverse_ising", "restricted", "two_local"])
def test_large_blocks_have_the_right_gradient(family):
    """Large blocks have their own eigensolver, and are worked on in panels and row by row."""
    model = getattr(qbm.QBM, family)(*((8, 1) if family == "restricted" else (5, 4)))
    loss = qbm.qnode(model, qbm.Target.from_density_matrix(ref.random_state(len(model.visible), 0)))
    weights, direction = ref.random_weights(model, 0, 0.1), ref.random_weights(model, 1)
    slope = ref.derivative(lambda t: loss(weights + t * direction), [0.0], 1e-3)
    assert qp.grad(loss)(weights) @ direction == pytest.approx(slope[0], abs=1e-8)


def test_the_large_eigensolver_diagonalises():
    matrices = np.random.default_rng(0).normal(size=(2, 512, 512, 2)) @ [1, 1j]
    matrices += matrices.conj().swapaxes(1, 2)
    values, vectors = eigh(matrices)
    rebuilt = (vectors * values[:, None]) @ vectors.conj().swapaxes(1, 2)
    assert_allclose(rebuilt, matrices, rtol=0, atol=1e-11)


def test_semi_quantum_16_by_8_has_exact_gradients():
    rng, model = np.random.default_rng(0), qbm.QBM.semi_quantum(16, 8)
    loss = qbm.qnode(model, qbm.Target.from_samples(rng.integers(2, size=(200, 16))))
    weights, direction = ref.random_weights(model, 0, 0.2), rng.normal(size=model.num_weights)
    slope = ref.derivative(lambda t: loss(weights + t * direction), [0.0], 1e-4)
    assert qp.grad(loss)(weights) @ direction == pytest.approx(slope[0], abs=1e-8)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([0, np.nan, 0], r"finite; got nan at index \[1\]"),
        (np.array([0, 0, np.inf]), "finite; got inf"),
        (np.zeros(4), r"shape \(3,\).*got \(4,\)"),
        (0.5, r"shape \(3,\)"),
        (np.array([1j, 0, 0]), "real"),
    ],
)
def test_bad_weights(weights, message):
    model, target = qbm.QBM.classical(1, 1), qbm.Target.from_samples(["0"])
    with pytest.raises(ValueError, match=message):
        qbm.qnode(model, target)(weights)
    with pytest.raises(ValueError, match=message):
        qbm.fit(model, target, weights=weights)
