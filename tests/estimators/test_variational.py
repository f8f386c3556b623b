import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.data.target import source_of

SHARES = [0.5, 0.3, 0.2]


def ensemble(model):
    vectors = np.random.default_rng(0).normal(size=(3, 2 ** len(model.visible), 2)) @ [1, 1j]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return qbm.Target.from_states(vectors, SHARES), [np.outer(v, v.conj()) for v in vectors]


def formula(model, per_item):
    target, items = ensemble(model)
    parts = (items, SHARES) if per_item else ([np.tensordot(SHARES, items, 1)], [1.0])
    return target, ref.bound(model, *parts)


@pytest.mark.parametrize("per_item", [True, False])
@pytest.mark.parametrize(
    ("device", "options"),
    [
        (None, {}),
        ("lightning.qubit", {}),
        ("lightning.qubit", {"readout": "hadamard"}),
        ("lightning.qubit", {"hidden": "device"}),
    ],
)
@pytest.mark.parametrize("name", ref.COMMUTING)
def test_bound_and_gradient_equal_the_formula(name, device, options, per_item):
    model = ref.MODELS[name]
    (target, expected), weights = formula(model, per_item), ref.random_weights(model, 1, 0.5)
    loss = qbm.qnode(model, target, qbm.Variational(per_item, **options), device)
    gradient = qp.grad(loss)
    assert_allclose(gradient(weights), ref.derivative(expected, weights), rtol=0, atol=1e-8)
    assert gradient.forward == pytest.approx(expected(np.array(weights)), abs=1e-7)


def test_value_on_a_device_holds_for_large_weights():
    model = ref.MODELS["restricted"]
    (target, expected), weights = formula(model, True), np.array(ref.random_weights(model, 1, 3))
    loss = qbm.qnode(model, target, "variational", "lightning.qubit")
    assert loss(weights) == pytest.approx(expected(weights), abs=1e-7)


def test_bound_is_exact_for_classical_data_under_a_classical_model():
    model, p = ref.MODELS["classical"], np.random.default_rng(0).dirichlet(np.ones(8))
    weights = np.array(ref.random_weights(model, 1, 1.0))
    for target in qbm.Target.from_probabilities(p), qbm.Target.from_density_matrix(np.diag(p)):
        value = qbm.qnode(model, target, "variational")(weights)
        assert value == pytest.approx(ref.relative_entropy(model, np.diag(p))(weights), abs=1e-12)


@pytest.mark.parametrize("readout", ["direct", "hadamard"])
def test_shots_are_unbiased_and_their_error_is_reported(readout):
    model = qbm.QBM.restricted(2, 1)
    (target, expected), weights = formula(model, True), ref.random_weights(model, 1, 0.5)
    loss = qbm.qnode(model, target, qbm.Variational(readout=readout), shots=100, seed=0)
    ref.assert_calibrated(
        [qbm.estimate_gradient(loss, weights) for _ in range(200)],
        ref.derivative(expected, weights),
    )


def test_value_with_shots_is_unbiased():
    model = qbm.QBM.restricted(2, 1)
    (target, expected), weights = formula(model, True), np.array(ref.random_weights(model, 1, 0.5))
    loss = qbm.qnode(model, target, "variational", shots=500, seed=0)
    values = [loss(weights) for _ in range(40)]
    assert abs(np.mean(values) - expected(weights)) < 4 * np.std(values) / np.sqrt(40)


@pytest.mark.parametrize(
    ("model", "readout", "circuits"),
    [
        (qbm.QBM.restricted(3, 2), "direct", 2),
        (qbm.QBM.classical(3, 2), "direct", 1),
        (qbm.QBM.classical(3, 2), "hadamard", 11),
    ],
)
def test_direct_readout_takes_one_circuit_per_group(model, readout, circuits):
    weights, target = ref.random_weights(model, 0), ensemble(model)[0]
    tape = qp.workflow.construct_tape(qbm.qnode(model, target, "variational"))(weights)
    tapes, combine = qbm.variational_grad(tape, readout=readout)
    assert len(tapes) == circuits
    exact = qp.grad(qbm.qnode(model, target, "variational"))(weights)
    for bare in qp.device("lightning.qubit", wires=11), qp.device("default.qubit"):
        assert_allclose(combine(qp.execute(tapes, bare)), exact, atol=1e-10)


def test_the_numbers_come_from_the_device():
    model = qbm.QBM.classical(1, 0)
    loss = qbm.qnode(model, qbm.Target.from_samples(["0"]), "variational")
    _, combine = qbm.variational_grad(qp.workflow.construct_tape(loss)(qp.numpy.zeros(1)))
    assert combine([np.array([0.9, 0.1])]) == pytest.approx(1 - 0.8)


@pytest.mark.parametrize("hidden", ["classical", "device"])
def test_circuit_target_is_measured_not_read_out(hidden, monkeypatch):
    model, (target, rho) = ref.MODELS["restricted"], ref.circuit_target()
    monkeypatch.setattr(
        type(source_of(target)), "_simulated", property(lambda _: pytest.fail("read"))
    )
    expected, weights = ref.bound(model, [rho], [1.0]), ref.random_weights(model, 0)
    loss = qbm.qnode(model, target, qbm.Variational(hidden=hidden), "lightning.qubit")
    assert_allclose(qp.grad(loss)(weights), ref.derivative(expected, weights), atol=1e-8)
    assert loss(weights) == pytest.approx(expected(np.array(weights)) + ref.entropy(rho), abs=1e-7)


def test_per_item_may_be_given_to_the_transform_or_the_measurement():
    model = ref.MODELS["restricted"]
    (target, expected), weights = formula(model, False), ref.random_weights(model, 1, 0.5)

    def loss(measured, **options):
        def circuit(w):
            qbm.GibbsState(w, model)
            return qbm.variational_bound(target, per_item=measured)

        device = qp.device("qbm.qubit")
        return qp.QNode(circuit, device, diff_method=qbm.variational_grad, gradient_kwargs=options)

    for agreed in loss(None, per_item=False), loss(False):
        assert agreed(weights) == pytest.approx(expected(np.array(weights)))
        assert_allclose(qp.grad(agreed)(weights), ref.derivative(expected, weights), atol=1e-8)
    with pytest.raises(ValueError, match="per_item must be the same"):
        loss(True, per_item=False)(weights)


def test_non_commuting_hidden_terms_are_named():
    message = r"terms\[2\] = X\(1\) and terms\[3\] = Z\(1\).*\"exact\", \"resolvent\" or \"lcu\""
    with pytest.raises(ValueError, match=message):
        qbm.qnode(qbm.QBM.transverse_ising(1, 1), qbm.Target.from_samples(["0"]), "variational")


def bars_and_stripes():
    return qbm.Target.from_samples(["0000", "1111", "0011", "1100", "0101", "1010"])


def two_product_states():
    sites = [[np.cos(angle / 2), np.sin(angle / 2)] for angle in (0.3, 2.2)]
    return qbm.Target.from_product_states([[site] * 4 for site in sites])


@pytest.mark.parametrize(
    ("target", "hidden", "table"),
    [
        (bars_and_stripes(), 3, [0.9808, 0.9808, 0.0015, 0.0015]),
        (two_product_states(), 1, [1.3648, 1.3648, 0.00014, 0.00012]),
    ],
)
def test_hidden_units_help_only_under_the_per_item_bound(target, hidden, table):
    runs = [
        (0, "exact"),
        (hidden, qbm.Variational(False)),
        (hidden, "variational"),
        (hidden, "exact"),
    ]
    found = [
        qbm.fit(qbm.QBM.restricted(4, h), target, method, seed=0, restarts=5, max_weight=4)
        for h, method in runs
    ]
    losses = [result.relative_entropy for result in found]
    rounding = np.where(np.array(table) > 1e-3, 5e-5, 5e-6)
    assert (losses <= table + rounding).all() and losses[2] >= losses[3] - 1e-9
    assert (losses >= table - rounding)[[0, 1, 3]].all()


def test_training_with_2000_shots_beats_no_hidden_units():
    target = qbm.Target.from_counts({"000": 45, "111": 45, "001": 5, "110": 5})
    plain = qbm.fit(qbm.QBM.restricted(3, 0), target, seed=0)
    result = qbm.fit(
        qbm.QBM.restricted(3, 1), target, "variational", "lightning.qubit", 2000, seed=0
    )
    assert plain.loss > 1 and result.relative_entropy < 0.03
    assert abs(result.loss - result.relative_entropy) < 0.02 + 4 * result.loss_error
