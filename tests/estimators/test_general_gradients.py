"""The LCU and resolvent estimators."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal

import pennylane_qbm as qbm
from pennylane_qbm.data.target import source_of

ISING = qbm.QBM.transverse_ising(2, 1)
SMALL = qbm.QBM.transverse_ising(1, 1)


def make_target(kind, wires, seed=0):
    if kind != "circuit":
        rho = ref.random_state(wires, seed, 1 if kind == "pure" else None, real=kind == "real")
        return qbm.Target.from_density_matrix(rho), rho

    def prepare():
        for wire in range(wires):
            qp.Rot(0.3, 1.0 + wire, seed + 0.5, wire)
            qp.CRY(1.1, [wire, wire + 1])

    state = qp.matrix(prepare, wire_order=range(wires + 1))()[:, 0]
    rho = ref.trace_out(np.outer(state, state.conj()), wires)
    return qbm.Target.from_circuit(prepare, range(wires), [wires]), rho


def error(model, kind, method, seed=0, scale=0.3):
    (target, rho) = make_target(kind, len(model.visible), seed)
    weights = ref.random_weights(model, seed, scale)
    gradient = qp.grad(qbm.qnode(model, target, method, "lightning.qubit"))(weights)
    return abs(gradient - ref.derivative(ref.relative_entropy(model, rho), weights)).max()


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["complex", "real", "pure", "circuit"])))
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (qbm.QBM.two_local(1, 1), qbm.LCU()),
        (ISING, qbm.LCU()),
        (qbm.QBM.semi_quantum(1, 1), qbm.LCU()),
        (qbm.QBM.two_local(1, 1), qbm.Resolvent()),
        (ref.MODELS["shared weights"], qbm.Resolvent()),
        (ref.MODELS["labels"], qbm.Resolvent()),
        (ref.MODELS["no hidden"], qbm.Resolvent()),
        (qbm.QBM.two_local(2, 2), qbm.Resolvent()),
        (qbm.QBM.transverse_ising(3, 2), qbm.Resolvent()),
    ],
    ids=str,
)
def test_within_precision(model, method, kind, seed):
    assert error(model, kind, method, seed) < method.precision


@pytest.mark.parametrize("method", [qbm.LCU(), qbm.Resolvent()])
def test_zero_weights_and_shared_weights(method):
    assert error(SMALL, "complex", method, scale=0) < method.precision
    assert error(ref.MODELS["shared weights"], "real", method, scale=0.1) < method.precision


@pytest.mark.parametrize(
    ("method", "precisions"), [(qbm.LCU, (1e-1, 1e-2, 1e-3)), (qbm.Resolvent, (1e-1, 1e-3, 1e-6))]
)
def test_the_error_falls_with_the_precision(method, precisions):
    errors = [error(SMALL, "complex", method(precision), 3, 0.4) for precision in precisions]
    assert errors[0] > errors[1] > errors[2] and (np.array(errors) < precisions).all()


@pytest.mark.parametrize("device", ["lightning.qubit", "default.mixed"])
def test_a_target_that_loads_its_amplitudes(device):
    target = qbm.Target.from_circuit(lambda: qp.AmplitudeEmbedding([0.6, 0.8], [0]), [0])
    weights = ref.random_weights(SMALL, 0, 0.3)
    gradient = qp.grad(qbm.qnode(SMALL, target, "resolvent", device))(weights)
    loss = ref.relative_entropy(SMALL, np.outer([0.6, 0.8], [0.6, 0.8]))
    assert_allclose(gradient, ref.derivative(loss, weights), rtol=0, atol=1e-3)


@pytest.mark.parametrize("order", [2, 6, 8])
def test_stencil_orders(order):
    assert error(SMALL, "real", qbm.LCU(order=order)) < 1e-2


@pytest.mark.parametrize(
    ("method", "shots", "repeats"),
    [
        (qbm.Resolvent(), 200, 100),
        (qbm.LCU(0.1, order=2), 200, 40),
        (qbm.LCU(max_terms=60), 50, 100),
    ],
)
def test_the_spread_matches_the_standard_error(method, shots, repeats):
    model = ref.from_words(["XI", "IX", "ZZ"], 1)
    (target, rho), weights = make_target("real", 1), ref.random_weights(model, 0)
    estimates = []
    for seed in range(repeats):
        seeded = qbm.LCU(max_terms=60, seed=seed) if getattr(method, "max_terms", 0) else method
        loss = qbm.qnode(model, target, seeded, shots=shots, seed=seed)
        estimates.append(qbm.estimate_gradient(loss, weights))
    truth = ref.derivative(ref.relative_entropy(model, rho), weights)
    ref.assert_calibrated(estimates, truth, method.precision)


def test_sampled_terms_are_seeded_and_unbiased():
    model = ref.from_words(["XI", "IX", "ZZ"], 1)
    target, weights = make_target("complex", 1)[0], ref.random_weights(model, 0)

    def estimate(seed, most):
        loss = qbm.qnode(model, target, qbm.LCU(0.1, max_terms=most, seed=seed))
        assert qbm.cost(loss, weights).circuits == most
        return qbm.estimate_gradient(loss, weights)

    assert_array_equal(estimate(1, 7).value, estimate(1, 7).value)
    assert not np.array_equal(estimate(1, 7).value, estimate(2, 7).value)
    full = qbm.estimate_gradient(qbm.qnode(model, target, qbm.LCU(0.1)), weights)
    ref.assert_calibrated([estimate(seed, 45) for seed in range(100)], full.value)
    with pytest.raises(ValueError, match="two terms per weight, 6 in all"):
        estimate(0, 5)


@pytest.mark.parametrize("seed", range(6))
def test_circuit_counts(seed):
    target, weights = make_target("complex", 2, seed)[0], ref.random_weights(ISING, seed)
    assert qbm.cost(qbm.qnode(ISING, target, "resolvent"), weights).circuits <= 40
    assert qbm.cost(qbm.qnode(ISING, target, "lcu", shots=100), weights).circuits <= 10_000


def test_resolvent_count_follows_groups_not_weights():
    target = make_target("complex", 2)[0]

    def circuits(*extra):
        model = ref.from_words(["ZIZ", "XII", *extra], 2)
        weights = np.r_[0.3, 0.3, np.zeros(len(extra))]
        return qbm.cost(qbm.qnode(model, target, "resolvent"), weights).circuits

    assert circuits("ZZI", "IZZ", "ZII", "IXI", "XXX") == circuits()
    assert circuits("YYY") == 1.5 * circuits()


def test_real_matrices_halve_the_lcu_sum():
    weights = ref.random_weights(ISING, 0)
    real, other = (
        qbm.cost(qbm.qnode(ISING, make_target(kind, 2)[0], "lcu"), weights).circuits
        for kind in ("real", "complex")
    )
    assert real < 0.7 * other


@pytest.mark.parametrize("shots", [None, 30])
@pytest.mark.parametrize("kind", ["complex", "circuit"])
@pytest.mark.parametrize(
    "method",
    ["variational", qbm.Variational(readout="hadamard"), "resolvent", qbm.LCU(0.1)],
    ids=str,
)
def test_cost_matches_the_tracker(method, kind, shots):
    model, backend = qbm.QBM.restricted(1, 1), qp.device("lightning.qubit")
    loss = qbm.qnode(model, make_target(kind, 1)[0], method, backend, shots)
    weights = ref.random_weights(model, 0)
    for forward, run in (False, qbm.estimate_gradient), (True, lambda f, w: qp.grad(f)(w)):
        with qp.Tracker(backend) as inner, qp.Tracker(loss.device) as outer:
            cost = qbm.cost(loss, weights, forward=forward)
            assert not inner.totals
            run(loss, weights)
        for tracker in inner, outer:
            assert cost.circuits == tracker.totals["executions"]
            assert cost.shots == tracker.totals.get("shots", 0)
            assert cost.wires == max(r.num_allocs for r in tracker.history["resources"])


@pytest.mark.parametrize("model", [SMALL, qbm.QBM.two_local(1, 1)])
def test_gate_count_matches_pennylanes_decomposition(model):
    loss = qbm.qnode(model, make_target("complex", 1)[0], "resolvent")
    weights = ref.random_weights(model, 0)
    tapes, _ = qbm.resolvent_grad(qp.workflow.construct_tape(loss)(weights))
    tapes, _ = qp.transforms.decompose(tapes, gate_set={"CNOT", "RX", "RY", "RZ", "GlobalPhase"})
    actual = sum(op.name == "CNOT" for tape in tapes for op in tape.operations)
    assert (
        0.7 * qbm.cost(loss, weights).two_qubit_gates
        <= actual
        <= qbm.cost(loss, weights).two_qubit_gates
    )


def test_the_exact_method_costs_nothing():
    cost = qbm.cost(qbm.qnode(SMALL, make_target("real", 1)[0]), np.zeros(5), forward=True)
    assert (cost.wires, cost.circuits, cost.shots, cost.two_qubit_gates) == (0, 0, 0, 0)


@pytest.mark.parametrize("method", ["resolvent", "lcu"])
def test_the_value_is_estimated_on_the_backend(method):
    (target, rho), weights = make_target("complex", 2), np.array(ref.random_weights(ISING, 0))
    expected, loss = ref.relative_entropy(ISING, rho)(weights), qbm.qnode(ISING, target, method)
    assert loss(weights) == pytest.approx(expected, abs=1e-9) and loss.device.spent["circuits"] == 1
    result = qbm.fit(ISING, target, method, shots=10_000, steps=0, weights=weights, seed=0)
    assert 0 < abs(result.loss - expected) < 4 * result.loss_error < 0.1


def test_a_circuit_target_is_never_read_out(monkeypatch):
    (target, rho), weights = ref.circuit_target(), np.array(ref.random_weights(ISING, 0))
    known = ref.circuit_target(entropy=ref.entropy(rho))[0]
    monkeypatch.setattr(
        type(source_of(target)), "_simulated", property(lambda _: pytest.fail("read"))
    )
    expected = ref.relative_entropy(ISING, rho)(weights)
    for data, name, extra in (
        (target, "cross entropy", ref.entropy(rho)),
        (known, "relative entropy", 0),
    ):
        result = qbm.fit(ISING, data, "resolvent", steps=0, weights=weights)
        assert result.loss == pytest.approx(expected + extra) and name in repr(result)
    for method in "resolvent", qbm.LCU(max_terms=18):
        assert qbm.estimate_gradient(qbm.qnode(ISING, target, method), weights).value.any()


def test_the_notes_say_where_the_interval_came_from():
    target, weights = make_target("real", 1)[0], ref.random_weights(SMALL, 0)
    for spectrum, word in (None, "computed classically"), ((0.2, 0.8), "given"):
        cost = qbm.cost(qbm.qnode(SMALL, target, qbm.Resolvent(spectrum=spectrum)), weights)
        assert f"The spectral interval of σ_v was {word}." in cost.notes
    assert error(SMALL, "real", qbm.Resolvent(spectrum=(0.01, 1.0))) < 1e-3
    with pytest.raises(ValueError, match=r"must contain every eigenvalue.*lie in \[0\.4"):
        error(SMALL, "real", qbm.Resolvent(spectrum=(0.49, 0.51)))


@pytest.mark.parametrize("method", ["resolvent", "lcu"])
def test_a_singular_state_is_refused_before_anything_runs(method):
    loss = qbm.qnode(SMALL, make_target("real", 1)[0], method)
    with pytest.raises(qbm.SpectrumError, match="singular.*shots.*looser precision.*floor.*L2"):
        qp.grad(loss)(qp.numpy.array([0.0, 9.0, 0.1, 0.2, 0.1]))
    assert loss.device.spent["circuits"] == 0


@pytest.mark.parametrize("method", [qbm.Resolvent(floor=0.2), qbm.LCU(floor=0.2)])
def test_a_floor_lifts_the_state(method):
    (target, rho), weights = make_target("real", 1), qp.numpy.array([0.5, 1.5, 0.3, 0.2, 0.4])
    lift = (0.2 - np.linalg.eigvalsh(ref.visible_state(SMALL, np.array(weights)))[0]) * np.eye(2)

    def lifted(w):
        return -np.trace(rho @ ref.logm(ref.visible_state(SMALL, w) + lift)).real - ref.entropy(rho)

    gradient = qp.grad(qbm.qnode(SMALL, target, method))
    assert_allclose(gradient(weights), ref.derivative(lifted, weights), atol=method.precision)
    assert gradient.forward == pytest.approx(lifted(np.array(weights)))


@pytest.mark.parametrize("method", [qbm.Resolvent(), qbm.LCU(0.1)])
def test_fit_survives_a_pure_target(method):
    model, target = ref.from_words(["ZI", "IX", "ZZ"], 1), qbm.Target.from_samples(["0"])
    with pytest.warns(UserWarning, match="went on with floor"):
        result = qbm.fit(
            model, target, method, steps=3, weights=[-7, 0.1, 0.1], optimizer="adam", tolerance=0
        )
    assert result.relative_entropy < 1e-4 and any("floor=" in note for note in result.notes)


def test_fit_drifts_to_a_pure_target_with_shots():
    result = qbm.fit(SMALL, qbm.Target.from_states([0.6, 0.8]), "resolvent", None, 1000, 60, seed=0)
    assert result.relative_entropy < 0.05


def werner_state(p):
    bell = np.array([1, 0, 0, 1]) / np.sqrt(2)
    return p * np.outer(bell, bell) + (1 - p) * np.eye(4) / 4


def test_resolvent_training_with_shots_matches_exact_training():
    model = ref.from_words(["XXI", "YYI", "ZZI", "ZIZ", "IZZ", "XIX", "IXX", "IIX", "IIZ"], 2)
    target = qbm.Target.from_density_matrix(werner_state(0.6))
    start = ref.random_weights(model, 0, 0.2)
    exact = qbm.fit(model, target, weights=start)
    result = qbm.fit(model, target, "resolvent", "lightning.qubit", 2000, 60, weights=start, seed=0)
    assert qbm.qnode(model, target)(start) > 0.3 and result.relative_entropy < exact.loss + 0.02
    assert result.history[0].standard_error.shape == (9,)


def test_lcu_training_with_shots_matches_exact_training():
    model = ref.from_words(["XI", "IX", "IZ", "ZZ"], 1)
    target = qbm.Target.from_density_matrix([[0.55, 0.2], [0.2, 0.45]])
    start = ref.random_weights(model, 0, 0.2)
    exact = qbm.fit(model, target, weights=start)
    result = qbm.fit(model, target, "lcu", "lightning.qubit", 5000, 14, weights=start, seed=0)
    assert qbm.qnode(model, target)(start) > 0.08 and result.relative_entropy < exact.loss + 0.02


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qbm.Resolvent(0), "precision must be a finite number above 0"),
        (lambda: qbm.Resolvent(1e-12), "at least 1e-9"),
        (lambda: qbm.Resolvent(spectrum=(0.5, 0.1)), "0 < lo ≤ hi ≤ 1"),
        (lambda: qbm.Resolvent(floor=-1), "floor"),
        (lambda: qbm.Resolvent(synthesis="samples"), "synthesis must be one of"),
        (lambda: qbm.LCU(order=3), "2, 4, 6, 8"),
        (lambda: qbm.LCU(seed=1), "pass max_terms"),
        (lambda: qbm.Variational(readout="swap"), "'direct', 'hadamard'"),
    ],
)
def test_bad_options(build, message):
    with pytest.raises(ValueError, match=message):
        build()
