"""Correcting readout errors from calibration circuits."""

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm

MODEL = qbm.QBM.restricted(1, 1)
TARGET = qbm.Target.from_density_matrix([[0.7, 0.2], [0.2, 0.3]])
WEIGHTS = ref.random_weights(MODEL, 0, 0.6)
FLIPS = {0: (0.05, 0.15), 1: (0.2, 0.1), "a": (0.02, 0.2), "b": (0.1, 0.0)}


class Misreading(qp.devices.Device):
    """Flips the bits that it reads, at rates that depend on the wire and on the bit."""

    def __init__(self, wires=None, flips=FLIPS):
        super().__init__(wires)
        self.flips, self.rng = flips, np.random.default_rng(0)

    def execute(self, circuits, execution_config=None):
        return tuple(map(self._read, circuits))

    def _read(self, tape):
        [ideal] = qp.execute([tape.copy(shots=None)], qp.device("default.qubit"))
        confusion = np.eye(1)
        for up, down in (self.flips.get(wire, (0, 0)) for wire in tape.measurements[0].wires):
            confusion = np.kron(confusion, [[1 - up, down], [up, 1 - down]])
        chances = confusion @ ideal
        copies = tuple(self.rng.multinomial(n, chances) / n for n in tape.shots) or (chances,)
        return copies if len(copies) > 1 else copies[0]


def correcting(backend=None, **options):
    return qp.device("qbm.qubit", backend=backend or Misreading(), correct_readout=True, **options)


@pytest.mark.parametrize("wires", [None, ["b", "a", "c", "d"]])
@pytest.mark.parametrize(("method", "batches"), [("variational", 1), ("clamped", 2)])
def test_the_correction_is_exact_and_counted(method, batches, wires):
    ideal, wrong, right = (
        qbm.qnode(MODEL, TARGET, method, device)
        for device in ("lightning.qubit", Misreading(wires), correcting(Misreading(wires)))
    )
    expected = qp.grad(ideal)(WEIGHTS)
    assert abs(qp.grad(wrong)(WEIGHTS) - expected).max() > 0.03
    assert_allclose(qp.grad(right)(WEIGHTS), expected, atol=1e-9)
    assert right.device.spent["circuits"] == qbm.cost(right, WEIGHTS, forward=True).circuits
    assert qbm.cost(right, WEIGHTS).circuits == qbm.cost(ideal, WEIGHTS).circuits + 2 * batches


def test_calibration_counts_in_the_budget():
    device = correcting(max_circuits=3)
    with pytest.raises(qbm.BudgetError, match="needs 4 circuits"):
        qbm.fit(MODEL, TARGET, "variational", device, 100)
    assert device.spent["circuits"] == 0


@pytest.mark.parametrize("preparation", ["exact", "mixture"])
def test_standard_errors_include_the_calibration(preparation):
    loss = qbm.qnode(MODEL, TARGET, "variational", correcting(), 2000, preparation)
    estimates = [qbm.estimate_gradient(loss, WEIGHTS) for _ in range(80)]
    ref.assert_calibrated(estimates, qp.grad(qbm.qnode(MODEL, TARGET, "variational"))(WEIGHTS))


def test_a_circuit_of_your_own_is_corrected_or_refused():
    @qp.qnode(correcting())
    def circuit(angle, last=qp.expval):
        qp.RY(angle, "a")
        qp.CNOT(["a", 1])
        return qp.probs([1]), last(qp.X("a") @ qp.X(1))

    probabilities, mean = circuit(1.0)
    assert_allclose([*probabilities, mean], [np.cos(0.5) ** 2, np.sin(0.5) ** 2, np.sin(1.0)])
    assert qp.grad(lambda a: circuit(a)[1])(qp.numpy.array(1.0)) == pytest.approx(np.cos(1.0))
    copies = qp.set_shots(circuit, (40_000, 40_000))(1.0)
    assert_allclose([mean for _, mean in copies], np.sin(1.0), atol=0.05)
    with pytest.raises(qp.exceptions.DeviceError, match="leave out correct_readout"):
        circuit(1.0, qp.var)


def test_what_cannot_be_corrected_is_refused():
    with pytest.raises(qp.exceptions.DeviceError, match="Wire 1 .* misreads 50%"):
        qbm.qnode(MODEL, TARGET, "variational", correcting(Misreading(flips={1: (0.5, 0.45)})))(
            WEIGHTS
        )
    with pytest.raises(ValueError, match="correct_readout needs a backend"):
        qp.device("qbm.qubit", correct_readout=True)


def test_the_readout_errors_of_a_fake_ibm_backend():
    pytest.importorskip("pennylane_qiskit")
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    backend = AerSimulator.from_backend(FakeManilaV2(), seed_simulator=0)
    ibm = qp.device("qiskit.remote", wires=2, backend=backend, initial_layout=[1, 2])

    def circuit():
        qp.RY(2.5, 1)
        qp.RY(0.5, 0)
        return qp.expval(qp.Z(0) @ qp.Z(1))

    raw, corrected = (
        qp.QNode(circuit, qp.device("qbm.qubit", backend=ibm, correct_readout=on), shots=10_000)()
        for on in (False, True)
    )
    truth = np.cos(2.5) * np.cos(0.5)
    assert abs(raw - truth) > 0.1 and abs(corrected - truth) < 0.05
