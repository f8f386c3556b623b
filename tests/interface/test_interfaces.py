"""Every transform under every interface, on every kind of device, against the exact gradient."""

from functools import partial

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose
from pennylane.exceptions import QuantumFunctionError

import pennylane_qbm as qbm

MODEL = ref.from_words(["XI", "ZZ"], 1)
RHO = np.array([[0.7, 0.2], [0.2, 0.3]])
TARGET = qbm.Target.from_density_matrix(RHO)
WEIGHTS = np.array([0.0625, -0.3125])  # the same in float32
SHOTS = 4000
TRANSFORMS = {
    "exact": (qbm.exact_grad, {}, 1e-8),
    "variational": (qbm.variational_grad, {"per_item": False}, 1e-8),
    "resolvent": (qbm.resolvent_grad, {}, 1e-3),
    "lcu": (qbm.lcu_grad, {"precision": 0.05, "order": 2}, 0.05),
    "thermal": (qbm.thermal_grad, {}, 1e-3),
}
INTERFACES = ["autograd", "torch", "torch32", "jax", "jit"]
METHODS = pytest.mark.parametrize("method", TRANSFORMS)


def expected_loss(method):
    if method == "thermal":
        return lambda w: 2 * ref.visible_state(MODEL, w)[0, 1].real
    return (
        ref.bound(MODEL, [RHO], [1.0])
        if method == "variational"
        else ref.relative_entropy(MODEL, RHO)
    )


def measure(method):
    if method == "thermal":
        return qp.expval(qp.X(0))
    if method == "variational":
        return qbm.variational_bound(TARGET, per_item=False)
    return qbm.relative_entropy(TARGET)


def make_qnode(
    method, backend="lightning.qubit", upstream=lambda w: w, gradient_kwargs=(), **options
):
    def circuit(parameters):
        qbm.GibbsState(upstream(parameters), MODEL)
        return measure(method)

    transform, keywords, _ = TRANSFORMS[method]
    device, keywords = (
        qp.device("qbm.qubit", backend=backend),
        {**keywords, **dict(gradient_kwargs)},
    )
    return qp.QNode(circuit, device, diff_method=transform, gradient_kwargs=keywords, **options)


def tolerance(method, interface):
    return max(TRANSFORMS[method][2], 1e-6 * (interface == "torch32"))


@pytest.mark.parametrize("backend", [None, "lightning.qubit", "default.qubit", "default.mixed"])
@pytest.mark.parametrize("interface", INTERFACES)
@METHODS
def test_simulators(method, interface, backend):
    array, jacobian, compiled = ref.framework(interface)
    gradient = compiled(jacobian(make_qnode(method, backend)))(array(WEIGHTS))
    expected = ref.derivative(expected_loss(method), WEIGHTS)
    assert_allclose(gradient, expected, rtol=0, atol=tolerance(method, interface))


@pytest.fixture(params=["qiskit.aer", "braket.local.qubit"])
def plugin(request):
    if request.param == "qiskit.aer":
        pytest.importorskip("pennylane_qiskit")
        device = qp.device("qiskit.aer", wires=8, seed_simulator=1)
        device.backend._target = device.backend.target  # or Aer builds it 150 times per circuit
        return device
    pytest.importorskip("braket.pennylane_plugin")
    np.random.seed(0)  # noqa: NPY002 - Braket's simulator draws from the global stream
    return qp.device("braket.local.qubit", wires=8)


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("method", ["variational", "resolvent", "lcu", "thermal"])
def test_plugins(method, interface, plugin):
    array, jacobian, compiled = ref.framework(interface)
    keywords, expected = {}, ref.derivative(expected_loss(method), WEIGHTS)
    if method == "lcu":  # one weight, in few terms
        keywords, expected = {"argnum": 0, "order": 4, "precision": 0.3}, expected[:1]
    options = {"gradient_kwargs": keywords, "shots": SHOTS}
    twin = make_qnode(method, qp.device("lightning.qubit", seed=0), **options)
    noise = qbm.estimate_gradient(twin, WEIGHTS).standard_error
    allowed = TRANSFORMS[method][2] + 4.5 * noise
    assert (abs(expected) > 2 * allowed).any()  # so that zero, or the wrong sign, would fail
    loss = make_qnode(method, plugin, **options)
    gradient = np.array(compiled(jacobian(loss))(array(WEIGHTS)).tolist())[: len(expected)]
    assert (abs(gradient - expected) < allowed).all()
    assert loss.device.spent["shots"] == SHOTS * loss.device.spent["circuits"] > 0


@pytest.mark.parametrize("as_transform", [False, True])
@pytest.mark.parametrize("interface", INTERFACES)
@METHODS
def test_upstream_code(method, interface, as_transform):
    array, jacobian, compiled = ref.framework(interface)

    def upstream(p):
        return qp.math.stack([p[0] * p[1], qp.math.sin(p[2])])

    loss, (transform, keywords, _) = make_qnode(method, upstream=upstream), TRANSFORMS[method]
    parameters = np.array([0.1, 0.5, -0.3])
    gradient = compiled(transform(loss, **keywords) if as_transform else jacobian(loss))(
        array(parameters)
    )
    expected = ref.derivative(lambda p: expected_loss(method)(upstream(p)), parameters)
    assert_allclose(gradient, expected, rtol=0, atol=tolerance(method, interface))


@pytest.mark.parametrize("interface", INTERFACES)
@METHODS
def test_frozen_weights_and_argnum(method, interface):
    array, jacobian, compiled = ref.framework(interface)
    expected, atol = ref.derivative(expected_loss(method), WEIGHTS), tolerance(method, interface)
    frozen = make_qnode(method, upstream=lambda p: [float(WEIGHTS[0]), p])
    assert_allclose(compiled(jacobian(frozen))(array(WEIGHTS[1])), expected[1], rtol=0, atol=atol)
    picked = make_qnode(method, gradient_kwargs={"argnum": [0]})
    assert_allclose(compiled(jacobian(picked))(array(WEIGHTS)), [expected[0], 0], rtol=0, atol=atol)


@pytest.mark.parametrize("interface", INTERFACES)
@METHODS
def test_broadcast_weights(method, interface):
    array, jacobian, compiled = ref.framework(interface)
    batch = np.array([WEIGHTS, [-0.03, 0.1]])
    loss = make_qnode(method)
    expected = expected_loss(method)
    values = qp.math.unwrap([compiled(loss)(array(batch))])[0]
    assert_allclose(values, list(map(expected, batch)), atol=1e-6)
    gradient = compiled(jacobian(lambda w: qp.math.sum(loss(w))))(array(batch))
    assert_allclose(
        gradient, [ref.derivative(expected, w) for w in batch], atol=tolerance(method, interface)
    )


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("diff_method", [qbm.thermal_grad, qbm.exact_grad, "backprop"])
def test_several_outputs_on_a_bare_device(diff_method, interface):
    array, jacobian, compiled = ref.framework(interface)

    @qp.qnode(qp.device("default.qubit"), diff_method=diff_method)
    def circuit(p):
        qbm.GibbsState(p[:2], MODEL)
        qp.RY(p[2], 0)
        return qp.probs(0), qp.expval(qp.Z(1) @ qp.Z(0))

    def outputs(p):
        first, second = circuit(p)
        return qp.math.concatenate([first, qp.math.reshape(second, (1,))])

    parameters = np.r_[WEIGHTS, 0.4]
    expected = ref.derivative(outputs, parameters)
    assert_allclose(compiled(jacobian(outputs))(array(parameters)), expected, rtol=0, atol=1e-3)


@METHODS
def test_torch_layer_behind_a_classical_layer(method):
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    transform, keywords, atol = TRANSFORMS[method]
    device = qp.device("qbm.qubit", backend="lightning.qubit")

    @qp.qnode(device, diff_method=transform, gradient_kwargs=keywords)
    def circuit(inputs, offset):
        qbm.GibbsState(0.05 * inputs + offset, MODEL)
        return measure(method)

    first = torch.nn.Linear(3, 2)
    layer = qp.qnn.TorchLayer(
        circuit, {"offset": 2}, init_method={"offset": torch.tensor(WEIGHTS).float()}
    )
    inputs = torch.randn(2, 3)
    output = torch.nn.Sequential(first, layer)(inputs)
    output.sum().backward()
    batch = (0.05 * first(inputs) + layer.offset).detach().double().numpy()
    expected = sum(ref.derivative(expected_loss(method), w) for w in batch)
    assert output.shape == (2,)
    assert_allclose(layer.offset.grad, expected, atol=2 * atol + 1e-6)
    assert_allclose(first.bias.grad, 0.05 * expected, atol=0.1 * atol + 1e-6)


@METHODS
def test_pennylanes_tools(method):
    loss, weights = make_qnode(method, cache=True), qp.numpy.array(WEIGHTS)
    expected = ref.derivative(expected_loss(method), WEIGHTS)
    with qp.Tracker(loss.device) as tracker:
        assert_allclose(qp.grad(loss)(weights), expected, atol=TRANSFORMS[method][2])
    assert tracker.totals["executions"] == loss.device.spent["circuits"] > 0
    assert "GibbsState" in qp.draw(loss)(weights) and "GibbsState" in qp.draw(loss, level="device")(
        weights
    )
    assert qp.specs(loss)(weights).resources.gate_types == {"GibbsState": 1}
    sampled = qp.set_shots(make_qnode(method), 7)
    qp.grad(sampled)(weights)
    assert sampled.device.spent["shots"] == 7 * sampled.device.spent["circuits"]


@pytest.mark.parametrize("max_diff", [1, 2])
@pytest.mark.parametrize("interface", ["autograd", "torch", "jax", "jit"])
@pytest.mark.parametrize("method", ["exact", "thermal"])
def test_second_derivatives_are_refused(method, interface, max_diff):
    array, jacobian, compiled = ref.framework(interface)
    loss = make_qnode(method, max_diff=max_diff)
    if interface == "torch":
        hessian = partial(pytest.importorskip("torch").autograd.functional.hessian, loss)
    else:
        hessian = compiled(jacobian(jacobian(loss)))
    with pytest.raises(QuantumFunctionError, match="Second derivatives"):
        hessian(array(WEIGHTS))


@pytest.mark.parametrize("interface", ["autograd", "jax"])
def test_differentiating_a_gradient_transform_is_refused(interface):
    array, jacobian, _ = ref.framework(interface)
    with pytest.raises(QuantumFunctionError, match="Second derivatives"):
        jacobian(qbm.exact_grad(make_qnode("exact")))(array(WEIGHTS))
