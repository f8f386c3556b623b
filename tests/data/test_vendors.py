"""Objects and files that other libraries make themselves, on their local simulators."""

import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose
from read_tools import distribution, means

from pennylane_qbm import Target
from pennylane_qbm.data.target import digest_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def gates(circuit):
    """Prepares STATE on Qiskit's qubits 0, 1 and 2."""
    circuit.x(0)
    circuit.rx(1.0, 1)
    return circuit


STATE = np.kron(np.kron([0, 1], [np.cos(0.5), -1j * np.sin(0.5)]), [1, 0])
RHO = np.outer(STATE, STATE.conj())


@pytest.fixture
def qiskit():
    return pytest.importorskip("qiskit")


@pytest.fixture
def circuit(qiskit):
    """Ten bits in two registers, so that they span two bytes."""
    registers = qiskit.ClassicalRegister(9, "data"), qiskit.ClassicalRegister(1, "flag")
    circuit = gates(qiskit.QuantumCircuit(qiskit.QuantumRegister(3), *registers))
    circuit.h(2)
    circuit.measure([0, 1, 2], [0, 8, 9])
    return circuit


def encoded(value):
    return json.dumps(value, cls=pytest.importorskip("qiskit_ibm_runtime").RuntimeEncoder)


def in_wire_order(counts):
    return distribution({key.replace(" ", "")[::-1]: count for key, count in counts.items()})


def test_qiskit_results(circuit, read):
    backend = pytest.importorskip("qiskit_aer").AerSimulator(seed_simulator=0)
    result = backend.run(circuit, shots=50, memory=True).result()
    for target in (
        Target.from_counts(result),
        Target.from_samples(result),
        Target.from_counts(result.get_counts(), bit_order="qiskit"),
        Target.from_samples(result.get_memory(), bit_order="qiskit"),
        read(json.dumps(result.to_dict(), default=str)),
        read(encoded(result)),
        read("\n".join(result.get_memory()), bit_order="qiskit"),
        read(json.dumps(result.data()["counts"]), num_wires=10),
    ):
        assert_allclose(target.probabilities(), in_wire_order(result.get_counts()))
        assert target.probabilities()[:512].sum() == 0  # wire 0 was flipped
    with pytest.warns(UserWarning, match='bit_order="qiskit"'):
        Target.from_counts(result.get_counts())

    both = backend.run([circuit, circuit], shots=50).result()
    with pytest.raises(ValueError, match=r'2 sets of data.*key="results/0".*result.results\[0\]'):
        Target.from_counts(both)
    for target in Target.from_counts(both.results[1]), read(encoded(both), key="results/1"):
        assert_allclose(target.probabilities(), in_wire_order(both.get_counts(1)))


def test_qiskit_samplers(circuit, read):
    sampler = pytest.importorskip("qiskit.primitives").StatevectorSampler(seed=0)
    result = sampler.run([circuit], shots=50).result()
    joined = result[0].join_data()
    for data in result, result[0], result[0].data, joined:
        for target in Target.from_samples(data), Target.from_counts(data), read(encoded(data)):
            assert_allclose(target.probabilities(), in_wire_order(joined.get_counts()))
    flag = read(encoded(result), key="pub_results/0/data/fields/flag")
    assert_allclose(flag.probabilities(), in_wire_order(result[0].data.flag.get_counts()))
    assert means(Target.from_measurements(joined, "X" * 10), ["X" + "I" * 9]) == [-1]
    with pytest.raises(ValueError, match="sweep"):
        Target.from_samples(joined.reshape(2, 25))


def test_qiskit_states(qiskit, read):
    info = pytest.importorskip("qiskit.quantum_info")
    vector = info.Statevector(gates(qiskit.QuantumCircuit(3)))
    matrix = info.DensityMatrix(vector)
    for target in (
        Target.from_states(vector),
        Target.from_states([vector, vector], [1, 2]),
        Target.from_states(vector, bit_order="qiskit"),
        Target.from_states(vector.data, bit_order="qiskit"),
        Target.from_density_matrix(vector),
        Target.from_density_matrix(matrix),
        read(encoded(vector)),
        read(encoded({"rho": matrix})),
        read(encoded(matrix.data), bit_order="qiskit"),
    ):
        assert_allclose(target.density_matrix(), RHO, atol=1e-12)
    with pytest.raises(TypeError, match="Use Target.from_density_matrix"):
        Target.from_states(matrix)


def test_qiskit_quasi_distributions(qiskit):
    quasi = qiskit.result.QuasiDistribution({"000": 0.7, "001": 0.38, "010": 0.02, "011": -0.1})
    nearest = in_wire_order(quasi.nearest_probability_distribution().binary_probabilities(3))
    for build in Target.from_counts, Target.from_probabilities:
        with pytest.raises(ValueError, match="project=True"):
            build(quasi)
        assert_allclose(build(quasi, project=True).probabilities(), nearest, atol=1e-12)
    assert Target.from_counts(qiskit.result.QuasiDistribution({1: 1.0}), num_wires=4).num_wires == 4


def test_qiskit_tomography(qiskit, read):
    library = pytest.importorskip("qiskit_experiments.library")
    backend = pytest.importorskip("qiskit_aer").AerSimulator(seed_simulator=0)
    circuit = gates(qiskit.QuantumCircuit(3, 1))
    circuit.ry(0.7, 0)
    circuit.measure(2, 0)  # a bit that is no part of the tomography
    experiment = library.StateTomography(circuit, measurement_indices=[0, 1])
    data = experiment.run(backend, analysis=None, shots=2000).block_for_results()
    exact = {"XI": -np.sin(0.7), "ZI": -np.cos(0.7), "IY": -np.sin(1), "IZ": np.cos(1), "YI": 0}
    result = backend.run([c.decompose() for c in experiment.circuits()], shots=2000).result()
    for target in Target.from_counts(data), read(encoded(data.data())), Target.from_counts(result):
        assert_allclose(means(target, exact), list(exact.values()), atol=4 / 6000**0.5)
    with pytest.raises(ValueError, match="only a plain StateTomography"):
        read(json.dumps([{"counts": {"0": 1}, "metadata": {"m_idx": [0], "p_idx": [0]}}]))


def test_braket_circuits(read):
    circuits = pytest.importorskip("braket.circuits")
    device = pytest.importorskip("braket.devices").LocalSimulator()
    simulator = pytest.importorskip("braket.default_simulator").StateVectorSimulator()

    def both(circuit):
        saved = simulator.run(circuit.to_ir(circuits.serialization.IRType.OPENQASM), shots=9)
        return Target.from_samples(device.run(circuit, shots=9).result()), read(saved.json())

    for target in both(circuits.Circuit().x(0).x(1).i(2)):
        assert target.probabilities()[0b110] == 1
    x, y = circuits.observables.X, circuits.observables.Y
    rotated = circuits.Circuit().x(0).h(0).x(1).h(2).s(2).expectation(x() @ y(), [0, 2])
    for target in both(rotated):
        assert means(target, ["XII", "IZI", "IIY", "ZII"]) == [-1, -1, 1, None]
    tilted = circuits.Circuit().h(0).expectation(circuits.observables.H(), 0)
    with pytest.raises(ValueError, match="basis of an observable"):
        both(tilted)


def test_braket_atoms():
    ahs = pytest.importorskip("braket.ahs")
    register = ahs.AtomArrangement().add([0, 0]).add([0, 5e-6]).add([0, 4e-5])
    drive = ahs.DrivingField.from_lists([0, 1e-7, 2e-7], [0, 1.5e7, 0], [0, 0, 0], [0, 0, 0])
    device = pytest.importorskip("braket.devices").LocalSimulator("braket_ahs")
    result = device.run(
        ahs.AnalogHamiltonianSimulation(register, drive), shots=40, steps=20
    ).result()
    counts = {k.replace("g", "0").replace("r", "1"): n for k, n in result.get_counts().items()}
    assert_allclose(Target.from_samples(result).probabilities(), distribution(counts))


def test_pytket(read):
    units = pytest.importorskip("pytket.circuit")
    results = pytest.importorskip("pytket.backends.backendresult")
    outcomes = pytest.importorskip("pytket.utils.outcomearray").OutcomeArray.from_readouts
    rng = np.random.default_rng(0)
    rows, bits = rng.integers(2, size=(20, 11)), [units.Bit(int(i)) for i in rng.permutation(11)]
    for data in {"shots": outcomes(rows)}, {"counts": Counter(outcomes([row]) for row in rows)}:
        result = results.BackendResult(c_bits=bits, **data)
        p = distribution({"".join(map(str, k)): n for k, n in result.get_counts().items()})
        saved = json.dumps(result.to_dict())
        for target in Target.from_counts(result), read(saved), read(str(result.get_counts())):
            assert_allclose(target.probabilities(), p)
    qubits = [units.Qubit(i) for i in (2, 0, 1)]
    result = results.BackendResult(q_bits=qubits, density_matrix=ref.random_state(3, 0))
    for target in Target.from_density_matrix(result), read(json.dumps(result.to_dict())):
        assert_allclose(target.density_matrix(), result.get_density_matrix(), atol=1e-12)


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
def test_dimod(vartype, read):
    dimod = pytest.importorskip("dimod")
    pytest.importorskip("pandas")
    rng, counts = np.random.default_rng(0), [5, 1, 2, 8]
    rows = rng.integers(2, size=(4, 40))
    values = 1 - 2 * rows if vartype == "SPIN" else rows
    extra = {"num_occurrences": counts, "chain_break_fraction": np.zeros(4)}
    samples = dimod.SampleSet.from_samples(values, vartype, rng.normal(size=4), **extra)
    p = Target.from_samples(np.repeat(rows, counts, axis=0))
    for target in (
        Target.from_samples(samples),
        Target.from_samples(samples.to_pandas_dataframe()),
        read(samples.to_pandas_dataframe().to_csv()),
        read(json.dumps(samples.to_serializable())),
        read(json.dumps(samples.to_serializable(pack_samples=False))),
    ):
        assert digest_of(target) == digest_of(p)
    ups = dimod.SampleSet.from_samples({"a": 1, "b": 1}, vartype, 0)
    assert Target.from_samples(ups).probabilities()[0 if vartype == "SPIN" else 3] == 1


@pytest.mark.filterwarnings("ignore:matplotlib not found")
def test_qutip():
    qutip = pytest.importorskip("qutip")
    middle = (-0.5j * qutip.sigmax()).expm() * qutip.basis(2, 0)
    ket = qutip.tensor(qutip.basis(2, 1), middle, qutip.basis(2, 0))
    for target in (
        Target.from_states(ket),
        Target.from_states([ket, ket.dag()]),
        Target.from_density_matrix(ket),
        Target.from_density_matrix(ket.proj()),
    ):
        assert_allclose(target.density_matrix(), RHO, atol=1e-12)
    with pytest.raises(ValueError, match="'super'"):
        Target.from_density_matrix(qutip.to_super(qutip.sigmax()))


def test_pennylane_shadows():
    @qp.qnode(qp.device("default.qubit", seed=0), shots=200)
    def circuit():
        qp.X(0), qp.H(0), qp.H(1), qp.S(1)
        return qp.classical_shadow([0, 1], seed=0)

    shadow = circuit()
    for target in (
        Target.from_measurements(*shadow),
        Target.from_samples(qp.ClassicalShadow(*shadow)),
    ):
        assert means(target, ["XI", "IY", "XY"]) == [-1, 1, -1]
    with pytest.raises(ValueError, match=r"from_measurements\(\*shadow\)"):
        Target.from_samples(shadow)


def test_pandas():
    pd = pytest.importorskip("pandas")
    rows = pd.DataFrame({"a": [0, 1, 0], "b": [1, 1, 1]})
    strings = pd.Series(["01", "11", "01"], name="bits")
    for target in (
        Target.from_samples(rows),
        Target.from_samples(rows.astype("Int64")),
        Target.from_samples(rows.assign(time=[0.1, 0.2, 0.3])),
        Target.from_samples(rows.replace({0: "n", 1: "y"})),
        Target.from_samples(strings),
        Target.from_samples(strings.to_frame()),
        Target.from_counts(rows.value_counts()),
        Target.from_counts(rows.value_counts().to_frame()),
        Target.from_counts(rows.value_counts().reset_index()),
        Target.from_counts(strings.value_counts()),
        Target.from_counts(strings.value_counts().to_frame()),
        Target.from_counts(pd.DataFrame([{"01": 2, "11": 1}])),
    ):
        assert_allclose(target.probabilities(), [0, 2 / 3, 0, 1 / 3])
    gaps = rows.astype("Int64").assign(a=pd.array([0, None, 0], "Int64"))
    assert means(Target.from_samples(gaps), ["ZI", "IZ"]) == [1, -1]
    for target in (
        Target.from_samples(rows.assign(basis="XZ")),
        Target.from_measurements(rows, pd.DataFrame({"x": ["X"] * 3, "y": ["Z"] * 3})),
        Target.from_counts(pd.DataFrame({"XZ": {"01": 2, "11": 1}, "YY": {"00": 5}})),
        Target.from_expectations(pd.Series({"XI": 1 / 3, "IZ": -1})),
        Target.from_expectations(pd.DataFrame([{"XI": 1 / 3, "IZ": -1}])),
        Target.from_expectations(pd.DataFrame({"word": ["XI", "IZ"], "value": [1 / 3, -1]})),
    ):
        assert means(target, ["XI", "IZ"]) == pytest.approx([1 / 3, -1])


def test_counts_by_basis_and_under_integers():
    target = Target.from_counts({"XZ": {"01": 3, "10": 1}, "ZZ": {"00": 4}})
    assert means(target, ["XI", "IZ"]) == [0.5, 0.25]
    assert Target.from_counts({1: 5}, num_wires=3).probabilities()[0b001] == 1
    assert Target.from_counts({1: 5}, num_wires=3, bit_order="qiskit").probabilities()[0b100] == 1
    with pytest.raises(ValueError, match="fit in 2 bits"):
        Target.from_counts({4: 1}, num_wires=2)


def test_no_vendor_is_imported():
    names = ["qiskit", "braket", "pytket", "dimod", "qutip", "pandas", "h5py", "openpyxl"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({names}))\n"
        "import pennylane_qbm as qbm; print(qbm.Target.from_counts({'01': 1}))"
    )
    assert b"2 wires" in subprocess.run([sys.executable, "-c", code], capture_output=True).stdout
