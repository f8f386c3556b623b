import json
import pickle
import zipfile

import numpy as np
import pennylane as qp
import pytest
import reference as ref
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.data.files import limits
from pennylane_qbm.data.target import source_of

ROWS = np.array([[0, 0, 1], [1, 1, 0], [0, 0, 1], [0, 1, 1], [1, 0, 0]])
P = np.array([0, 2, 0, 1, 1, 0, 1, 0]) / 5
CSV = "a,b,c\n0,0,1\n1,1,0\n0,0,1\n0,1,1\n1,0,0\n"
BODY = CSV[6:]


def spelled(zero, one, delimiter):
    return "\n".join(delimiter.join((zero, one)[bit] for bit in row) for row in ROWS)


def indexed(header):
    return header + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.split()))


SAME = {
    "plain": CSV,
    "no header": BODY,
    "tabs": CSV.replace(",", "\t"),
    "spaces and trailing blanks": CSV.replace(",", "  ").replace("\n", " \t\n"),
    "spins": spelled("+1", "−1", ", "),
    "truth values": spelled("FALSE", "True", ","),
    "floats": spelled("0.000000000000000000e+00", "1.0", " "),
    "semicolons and decimal commas": spelled("0,0", "1,0", ";"),
    "spaces and decimal commas": spelled("0,00", "1,00", " "),
    "quotes": spelled('"0"', '"1"', ","),
    "byte-order mark": BODY.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "code page": CSV.replace("a", "é").encode("cp1252"),
    "windows": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "blank rows": "\n" + CSV.replace("\n", "\n\n,,\n"),
    "title": "Recording 1\n\n" + CSV,
    "padded title": "Spikes,,\n" + CSV,
    "title and no header": "Spikes of day 1\n" + BODY,
    "comments": "# a,b,c\n" + BODY + "# end\n",
    "declared delimiter": "sep=;\n" + CSV.replace(",", ";"),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "pandas index": indexed(",a,b,c\n"),
    "pandas index saved twice": indexed("Unnamed: 0,a,b,c\n"),
    "pandas index, numbered columns": indexed(",0,1,2\n"),
    "pandas index, no header": indexed(""),
    "pandas numbered columns": "0,1,2\n" + BODY,
    "bit strings": BODY.replace(",", ""),
    "bit strings under a header": "bits\n" + BODY.replace(",", ""),
    "counts": "001 2\n110 1\n011 1\n100 1\n",
    "counts that look like bits": "outcome,n\n001,20\n110,10\n011,10\n100,10\n",
    "counts first": "  2 001\n  1 110\n  1 011\n  1 100\n",
    "counts as a series": ",0\n001,2\n110,1\n011,1\n100,1\n",
    "a count column": "a,b,c,Count\n0,0,1,2\n1,1,0,1\n0,1,1,1\n1,0,0,1\n",
    "json": '{"001": 2, "110": 1, "011": 1.0, "100": 1}',
    "nested json": '{"shots": 5, "counts": {"001": 2, "110": 1, "011": 1, "100": 1}}',
    "probabilities": "\n".join(map(str, P)),
}


@pytest.mark.parametrize("name", SAME)
def test_files_as_people_save_them(name, read):
    assert_allclose(read(SAME[name]).probabilities(), P)


def test_json_lists(read):
    for rows in ROWS.tolist(), ROWS.astype(bool).tolist(), BODY.replace(",", "").split():
        assert_allclose(read(json.dumps(rows), "data.json").probabilities(), P)


def test_columns_and_bit_order(read):
    flipped = qbm.Target.from_samples(ROWS[:, ::-1]).probabilities()
    for options in {"columns": ["C", "b", 0]}, {"bit_order": "qiskit"}:
        assert_allclose(read(CSV, **options).probabilities(), flipped)
    assert_allclose(read(SAME["json"], bit_order="qiskit").probabilities(), flipped)
    assert_allclose(read("time,x\n0.5,1\n0.7,0\n", columns=["x"]).probabilities(), [0.5, 0.5])
    assert_allclose(read("19,21\n0,1\n", header=True).probabilities(), [0, 1, 0, 0])


@pytest.mark.parametrize(
    "content",
    [
        "pauli,value\nX,0.6\nY,0\nZ,-0.5\n",
        "x;0,6\ny;0\nz;-0,5",
        "X0 0.6\nY0 0\nZ0 -.5",
        '{"X": 0.6, "Y": 0, "Z": -0.5}',
    ],
)
def test_expectation_tables(content, read):
    assert_allclose(read(content).density_matrix(), [[0.25, 0.3], [0.3, 0.75]], atol=1e-12)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".txt"])
def test_arrays(suffix, tmp_path):
    rho, path = ref.random_state(2, 0), tmp_path / f"data{suffix}"
    vector = np.array([0.6, 0.8j])
    save = {".npy": np.save, ".npz": np.savez, ".txt": np.savetxt}.get(
        suffix, lambda file, array: scipy.io.savemat(file, {"x": array})
    )
    for array, expected in (
        (ROWS, np.diag(P)),
        (P, np.diag(P)),
        (rho, rho),
        (vector, np.outer(vector, vector.conj())),
    ):
        save(path, array)
        assert_allclose(qbm.Target.from_file(path).density_matrix(), expected, atol=1e-12)


def test_keys(tmp_path):
    np.savez(tmp_path / "a.npz", spikes=ROWS, times=np.arange(5))
    scipy.io.savemat(tmp_path / "a.mat", {"spikes": scipy.sparse.csc_array(1.0 * ROWS), "times": 3})
    for path in tmp_path.iterdir():
        assert_allclose(qbm.Target.from_file(path, key="spikes").probabilities(), P)
        with pytest.raises(ValueError, match=r"key must be one of.*'spikes', 'times'"):
            qbm.Target.from_file(path)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CSV.replace("0,1,1", "0,2,1"), {}, r"row 5, column 2 \('b'\): '2' is not 0 or 1"),
        (CSV.replace("0,1,1", "0,,1"), {}, r"row 5, column 2 \('b'\): the cell is missing"),
        (CSV.replace("0,1,1", "0,1"), {}, r"row 5, column 3 \('c'\): the cell is missing"),
        (CSV.replace("0,1,1", "0,1,1,1"), {}, "row 5, column 4: other rows have only 3"),
        (CSV.replace("0,1,1", "0,-1,1"), {}, "row 5, column 2 .*-1 in a table that also holds 0"),
        (CSV + "total,2,3\n", {}, "row 7, column 1"),
        ("0,x,1\n" + BODY, {}, "row 1, column 2: 'x'.*header=True"),
        ("x,1\n" + BODY, {}, "row 1, column 3: the cell is missing"),
        ("a,b,c\n,0,1\n" + BODY, {}, "row 2, column 1 .*missing"),
        ("X,inf\nY,0\nZ,0\n", {}, "row 1, column 2: 'inf' is not a number"),
        ("NA,NA,NA\n" + BODY, {}, "row 1, column 1: the cell is missing"),
        ("a,b,c\nx,y,z\n" + BODY, {}, "row 2, column 1"),
        ("a,b,c\noops\n" + BODY, {}, "row 2"),
        ("a,b,c,d\n" + BODY, {}, "row 2, column 4.*missing"),
        ("0101\n101\n0011\n", {}, "row 2, column 1: '101' has 3 bits.*leading zeros"),
        ("01x1\n0101\n0011\n", {}, "row 1, column 1: '01x1'"),
        ("01 5\n10 -1\n", {}, "row 2, column 2: '-1' is not a count"),
        ("01;5\n10;1.000\n", {}, "thousands separator"),
        ("1,0\n0,0\n", {}, "square 2×2.*samples.*state"),
        ("X,0.1\nZ,0.2\nX,0.3\n", {}, "row 3, column 1: X comes twice"),
        ("X,0.9\nY,0\nZ,0.9\n", {}, "negative eigenvalue.*project=True"),
        ("", {}, "no rows"),
        ("a,b\n", {}, "no rows"),
        (b"\x80\x04\x00\x01" * 9, {}, "not text"),
        ('{"01": 1, "01": 2}', {}, "comes twice"),
        ('{"01": 1, "10"', {}, "cut short"),
        ('{"0x1": 1}', {}, "hexadecimal numbers, pass num_wires"),
        ('{"a":' * 10**5, {}, "nested at most 32"),
        (",".join("01" * 5001), {}, "at most 10,000 columns"),
        (CSV, {"columns": ["d"]}, r"got 'd', but the columns are \['a', 'b', 'c'\]"),
        ("outcome,count,note\n001,12,ok\n010,3,\n", {}, r"column 3 \('note'\).*only a count"),
        (CSV, {"key": "a"}, "key does not apply"),
        (CSV, {"project": True}, "project does not apply"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_broken_files_name_the_place_and_the_cause(content, options, message, read):
    with pytest.raises(ValueError, match="data.csv: .*" + message):
        read(content, **options)


def test_kind_settles_a_square_array(tmp_path):
    np.save(path := tmp_path / "a.npy", np.diag([0, 1]))
    with pytest.raises(ValueError, match="ambiguous"):
        qbm.Target.from_file(path)
    assert qbm.Target.from_file(path, kind="samples").num_wires == 2
    assert qbm.Target.from_file(path, kind="density_matrix").num_wires == 1


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([{"01": 1}]))
    np.savez(tmp_path / "a.npz", x=np.array([{"01": 1}]))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="pickled Python objects"):
            qbm.Target.from_file(path)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
def test_truncated_arrays(suffix, tmp_path, read):
    path = tmp_path / f"a{suffix}"
    {".npy": np.save, ".npz": np.savez}.get(suffix, lambda f, a: scipy.io.savemat(f, {"x": a}))(
        path, ROWS
    )
    for kept in 0, 10, -20:
        with pytest.raises(ValueError, match="cut"):
            read(path.read_bytes()[:kept], f"cut{suffix}")


def test_sizes_are_checked_before_reading(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("x.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="at most 2 GiB"):
            qbm.Target.from_file(path)


def test_bell_tomography(outside):
    path = outside / "bell-state-tomography.csv"
    values = {}
    for line in path.read_text(encoding="utf-8").splitlines()[1:]:
        label, word = line.split(",")[1].split("*")[-1], ["I", "I"]
        for letter, wire in zip(label[::2], label[1::2], strict=True):
            word[int(wire)] = letter
        values["".join(word)] = float(line.split(",")[2])
    with pytest.raises(ValueError, match="negative eigenvalue"):
        qbm.Target.from_expectations(values)
    target = qbm.Target.from_expectations(values, project=True)
    assert_allclose(
        qbm.Target.from_file(path, project=True).density_matrix(), target.density_matrix()
    )
    result = qbm.fit(qbm.QBM.two_local(2, 1), target, steps=200, seed=0)
    assert result.fidelity(qbm.Target.from_states(np.array([1, 0, 0, 1]) / 2**0.5)) >= 0.97


def test_w_state_shots(outside):
    target = qbm.Target.from_file(outside / "w2-outcomes.txt", bases=outside / "w2-bases.txt")
    w = np.array([0, 1, 1, 0]) / 2**0.5
    truth = qbm.Target.from_density_matrix(np.outer(w, w) / 2 + np.eye(4) / 8)
    assert qbm.fit(qbm.QBM.two_local(2, 1), target, seed=0).fidelity(truth) >= 0.99


def test_ising_samples(outside):
    target = qbm.Target.from_file(outside / "tfim10-samples.txt")
    plain, hidden = (qbm.fit(qbm.QBM.classical(10, h), target, steps=200, seed=0) for h in (0, 4))
    assert hidden.loss < 0.1 * plain.loss


def test_retina_160(outside):
    assert len(source_of(qbm.Target.from_file(outside / "retina160.npz")).shares) == 147_790
    spikes = np.load(outside / "retina160.npz")["spikes"]
    train, test = np.split(spikes, [len(spikes) * 4 // 5])
    model, rates = qbm.QBM.restricted(160, 8), train.mean(axis=0)
    result = qbm.fit(model, qbm.Target.from_samples(train), "variational", steps=15, seed=0)
    independent = test.mean(axis=0) @ np.log(rates / (1 - rates)) + np.log1p(-rates).sum()
    assert result.log_likelihood(test).mean() > independent + 3 and result.relative_entropy is None
    mean = (1 - result.expval(qp.Z(19))) / 2
    assert result.sample(20_000, seed=0)[:, 19].mean() == pytest.approx(
        mean, abs=4 * (mean / 2e4) ** 0.5
    )
