"""Files as labs write them: each is read rightly, or refused with advice that works."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from read_tools import distribution, means

from pennylane_qbm import Target, cli

FILES = Path(__file__).parents[1] / "fixtures" / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
EXTRAS = {"hdf5.h5": "h5py", "matlab-v73.mat": "h5py", "xlsx.xlsx": "openpyxl"}
P = distribution({"001": 2, "110": 1})


@pytest.mark.filterwarnings("ignore:R was read as")
@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"rydberg-snapshots.npz"}))
def test_each_kind_of_file(name):
    if name in EXTRAS:
        pytest.importorskip(EXTRAS[name])
    kind, options, value = EXPECTED[name].values()
    target = Target.from_file(FILES / name, **options)
    if kind == "probabilities":
        assert_allclose(target.probabilities(), value, atol=1e-9)
    elif kind == "expectations":
        assert_allclose(means(target, value), list(value.values()), atol=1e-9)
    else:
        rho = np.array(value["real"]) + 1j * np.array(value["imag"])
        assert_allclose(target.density_matrix(), rho, atol=1e-9)


def test_snapshots_of_a_lattice_must_be_reshaped():
    with pytest.raises(ValueError, match=r"\(2, 2, 1, 12\).*np.moveaxis"):
        Target.from_file(path := FILES / "rydberg-snapshots.npz")
    with np.load(path) as file:
        rows = np.moveaxis(file["rydberg_data"], 3, 0).reshape(12, -1)
    assert_allclose(Target.from_samples(rows).probabilities(), EXPECTED[path.name]["value"])


SAME = {
    **{
        f"{name} beside strings": f"{name},bits\n7,001\n8,110\n9,001\n"
        for name in ("shot", "Time (s)", "label", "energy")
    },
    "a label of bits beside strings": "bits,label\n001,1\n110,0\n001,1\n",
    "strings under the name label": "label,count\n001,2\n110,1\n",
    "shot numbers beside bits": "shot,a,b,c\n0,0,0,1\n1,1,1,0\n2,0,0,1\n",
    "time beside bits": "time,a,b,c\n0.5,0,0,1\n0.6,1,1,0\n0.7,0,0,1\n",
    "a label of bits is a wire": "a,b,label\n0,0,1\n1,1,0\n0,0,1\n",
    "energies that look like spins": "a,b,c,energy,num_occurrences\n1,1,-1,-1,2\n-1,-1,1,1,1\n",
    "counts and their shares": "bits,probability,count\n001,0.67,2\n110,0.33,1\n",
    "registers": "00 1\n11 0\n00 1\n",
    "three registers": "0 0 1\n1 1 0\n0 0 1\n",
    "registers and a count": "0 01 2\n1 10 1\n",
    "a count and registers": "2 0 01\n1 1 10\n",
    "spins after counts in floats": "2.0e0 1 1 -1\n1.0e0 -1 -1 1\n",
    "spins after counts that look like bits": "10,-1,-1,1\n20,1,1,-1\n",
    "tuples": 'outcome,count\n"(0, 0, 1)",2\n"(1, 1, 0)",1\n',
    "kets": "|001> 2\n|110> 1\n",
    "answers without a header": "n,n,y\ny,y,n\nN,N,Y\n",
    "answers under x, y and z": "x,y,z\nn,n,y\ny,y,n\nn,n,y\n",
    "wires called X, Y and Z": "X,Y,Z\n0,0,1\n1,1,0\n0,0,1\n",
    "counts in a row": "110,001\n1,2\n",
    "counts in a row with an index": ",110,001\n0,1,2\n",
    "the Z basis": "basis,bits\nZZZ,001\nZZZ,110\nZZZ,001\n",
    "a printed dict": "{np.str_('001'): np.int64(2), '110': tensor(1, requires_grad=True)}",
    "printed tuples": "Counter({(0, 0, 1): 2, (1, 1, 0): 1})",
    "a printed list": "['0 01', '1 10', '0 01']",
    "rows beside their counts": '{"samples": [[0, 0, 1], [1, 1, 0]], "counts": [2, 1]}',
    "records": '[{"bits": "001", "count": 2}, {"bits": "110", "count": 1}]',
    "the computational basis": '{"basis": "computational", "counts": {"001": 2, "110": 1}}',
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_the_same_counts(name, read):
    assert_allclose(read(SAME[name]).probabilities(), P)


def test_outcomes_as_integers(read):
    for text in "0x4\n0x3\n0x4\n", "bits,count\n0x4,2\n0x3,1\n", "state,count\n1,2\n6,1\n":
        assert_allclose(read(text, num_wires=3).probabilities(), P)


def test_a_first_count_above_one_may_come_late(read):
    spins = 1 - 2 * (np.arange(300)[:, None] >> np.arange(9) & 1)
    counts = np.r_[np.ones(299, int), 5]
    text = "\n".join(",".join(map(str, row)) for row in np.c_[counts, spins])
    assert read(text).probabilities().max() == pytest.approx(5 / 304)


COUNTS = {"01": 3, "10": 1}
BY_BASIS = {
    "a tag": json.dumps({"basis": "XZ", "shots": 4, "counts": COUNTS}),
    "a tag of letters": json.dumps({"bases": ["x", "z"], "counts": COUNTS}),
    "a tag in metadata": json.dumps({"counts": COUNTS, "metadata": {"setting": "XZ"}}),
    "a tag further up": json.dumps({"basis": "XZ", "result": {"counts": COUNTS}}),
    "a tag among the counts": json.dumps({"basis": "XZ", **COUNTS}),
    "tagged runs": json.dumps([{"basis": b, "counts": COUNTS} for b in ("XZ", "YY")]),
    "keys": json.dumps({"XZ": COUNTS, "YY": COUNTS}),
    "printed keys": str({"XZ": COUNTS, "YY": COUNTS}),
    "probabilities": json.dumps({"XZ": {"01": 0.75, "10": 0.25}, "YY": {"00": 1}}),
    "lists": json.dumps({"basis": ["XZ", "XZ"], "outcome": ["01", "10"], "count": [3, 1]}),
    "a table": "XZ,01,3\nXZ,10,1\nYY,01,2\n",
    "a column for each outcome": "basis,00,01,10\nXZ,0,3,1\nYY,4,0,0\n",
    "a column for each basis": "outcome,XZ,YY\n01,3,\n10,1,4\n",
    "a column for each wire": "b0,b1,q0,q1,count\nX,Z,0,1,3\nX,Z,1,0,1\n",
    "spins": "XZ 1 -1\n" * 3 + "XZ -1 1\n",
}


@pytest.mark.parametrize("name", BY_BASIS)
def test_bases_are_kept(name, read):
    assert means(read(BY_BASIS[name]), ["XI", "IZ", "XZ", "ZI"]) == [0.5, -0.5, -1, None]
    assert means(read(BY_BASIS[name], bit_order="qiskit"), ["IX", "ZI"]) == [0.5, -0.5]


def test_choosing_does_not_drop_the_bases(read):
    for name, key in ("a tag", "counts"), ("keys", "XZ"), ("tagged runs", "0/counts"):
        assert means(read(BY_BASIS[name], key=key), ["XZ", "YY"]) == [-1, None]
    assert means(read(BY_BASIS["keys"], columns=[1]), "ZX") == [-0.5, None]


def test_shadows(read, tmp_path):
    assert means(read("2\nX 1 Z 1\nX 1 Y 1\n"), ["XI", "IZ"]) == [1, 1]
    np.save(tmp_path / "shadow.npy", [[[0, 1], [0, 0]], [[0, 2], [0, 1]]])
    np.save(tmp_path / "recipes.npy", [[0, 2], [0, 1]])
    lines = '{"basis": "XZ", "outcome": "01"}\n{"basis": "XY", "outcome": "00"}\n'
    for target in (
        Target.from_file(tmp_path / "shadow.npy"),
        read("01\n00\n", bases=tmp_path / "recipes.npy"),
        read(lines, "shots.jsonl"),
    ):
        assert means(target, ["XI", "XZ", "IY"]) == [1, -1, 1]


def test_y_is_a_basis_where_nothing_says_n(read, tmp_path):
    (tmp_path / "bases.txt").write_text("X Z\n" + "Y Y\n" * 4)
    for target in (
        read("1 0\n" + "0 1\n" * 4, bases=tmp_path / "bases.txt"),
        read("2\nX -1 Z 1\n" + "Y 1 Y -1\n" * 4),
    ):
        assert means(target, ["XI", "YI", "IY"]) == [-1, 1, -1]


def test_shots_along_any_axes(outside):
    target = Target.from_file(outside / "ions10.npz", key="outcomes", columns=[0, 1])
    assert target.num_wires == 2
    with pytest.raises(ValueError, match="axes other than X, Y and Z"):
        target.probabilities()


def test_real_and_imaginary_parts(read, tmp_path):
    rho = ref.random_state(2, 0)
    entries = "\n".join(f"{z.imag:.17g},{z.real:.17g}" for z in rho.ravel())
    np.savez(tmp_path / "parts.npz", rho_re=rho.real, rho_im=rho.imag, times=np.arange(3))
    with pytest.raises(ValueError, match=r"entries, \['rho', 'times'\]"):
        Target.from_file(tmp_path / "parts.npz")
    for target in (
        Target.from_file(tmp_path / "parts.npz", key="rho"),
        read("imag,real\n" + entries),
        read(json.dumps(np.stack([rho.real, rho.imag], axis=2).tolist())),
    ):
        assert_allclose(target.density_matrix(), rho, atol=1e-12)
    for text in "0.6 0\n0 0.8\n", "re,im\n0.6,0\n0,0.8\n", '{"re": [0.6, 0], "im": [0, 0.8]}':
        assert_allclose(read(text).density_matrix(), [[0.36, -0.48j], [0.48j, 0.64]], atol=1e-12)
    assert_allclose(read("0.5 0.5\n0.5 0.5\n").density_matrix(), np.full((2, 2), 0.5))


def test_qiskit_order_applies_to_states(read):
    vector = np.arange(1, 9) / np.sqrt(204)
    flipped = vector[[0, 4, 2, 6, 1, 5, 3, 7]]
    for data in vector, np.outer(vector, vector):
        rho = read(json.dumps(data.tolist()), bit_order="qiskit").density_matrix()
        assert_allclose(rho, np.outer(flipped, flipped), atol=1e-12)
    for target in (
        read(json.dumps((vector**2).tolist()), bit_order="qiskit"),
        Target.from_probabilities(vector**2, bit_order="qiskit"),
        Target.from_states(vector, bit_order="qiskit"),
        Target.from_density_matrix(np.outer(vector, vector), bit_order="qiskit"),
    ):
        assert_allclose(target.probabilities(), flipped**2)


def test_a_fixed_order_is_never_reversed_again():
    name = "qiskit-result-hex.json"
    target = Target.from_file(FILES / name, bit_order="qiskit")
    assert_allclose(target.probabilities(), EXPECTED[name]["value"])
    with pytest.raises(ValueError, match="fixes its own order"):
        Target.from_file(FILES / "braket-results.json", bit_order="qiskit")


def test_quasi_probabilities(read):
    quasi = {"00": 0.7, "01": 0.38, "10": 0.02, "11": -0.1}
    column = "\n".join(map(str, quasi.values()))
    for text in json.dumps(quasi), "\n".join(f"{k},{v}" for k, v in quasi.items()), column:
        with pytest.raises(ValueError, match="quasi-probabilities, pass project=True"):
            read(text)
        assert_allclose(read(text, project=True).probabilities(), [0.66, 0.34, 0, 0], atol=1e-12)


def test_rasters(read):
    raster = np.random.default_rng(0).integers(2, size=(3, 20_000))
    p = Target.from_samples(raster.T).probabilities()
    lines = [",".join(map(str, row)) for row in raster]
    with pytest.raises(ValueError, match="transpose=True"):
        read("\n".join(lines))
    assert_allclose(read("\n".join(lines), transpose=True).probabilities(), p)
    named = "\n".join(f"cell {i},{line}" for i, line in enumerate(lines))
    last = read(named, transpose=True, columns=["cell 2"])
    assert last.probabilities()[1] == pytest.approx(raster[2].mean())
    with pytest.warns(UserWarning, match="3 samples of 180 wires.*transpose=True"):
        Target.from_file(FILES / "raster-cells-by-time.mat")
    assert Target.from_file(FILES / "raster-cells-by-time.mat", transpose=False).num_wires == 180


def test_missing_bits(read):
    for text in "a,b\ny,?\nn,y\nn,y\n", "1,\n0,1\n0,1\n", "[[1, null], [0, 1], [0, 1]]":
        with pytest.raises(ValueError, match="missing=True"):
            read(text)
        assert means(read(text, missing=True), ["ZI", "IZ"]) == pytest.approx([1 / 3, -1])


@pytest.mark.parametrize(
    ("content", "option"),
    [
        ("a,b,c,note,energy,num_occurrences\n0,0,1,ok,-3,2\n1,1,0,ok,-2,1\n", "columns"),
        ("bits,temperature\n001,20\n110,21\n001,20\n", "columns"),
        ("0.1,001\n0.2,110\n0.3,001\n", "columns"),
        ("001,3\n110,3\n001,3\n", "kind"),
        ("4,0,0,1\n2,1,1,0\n", "kind"),
        ("a,b,c,w\n0,0,1,4\n1,1,0,2\n", "kind"),
        ("data,flag\n00,1\n11,0\n00,1\n", "kind"),
        ('{"train": {"001": 2, "110": 1}, "test": {"000": 1}}', "key"),
        ('[{"001": 2, "110": 1}, {"000": 1}]', "key"),
    ],
)
def test_following_the_advice_gives_the_data(content, option, read):
    with pytest.raises(ValueError) as refusal:
        read(content)
    advice = re.search(
        rf"""{option}(?:=| must be one of.*?\[)(\[.*?\]|["']\w+["'])""", str(refusal.value)
    )
    assert_allclose(read(content, **{option: ast.literal_eval(advice[1])}).probabilities(), P)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bits,temperature\n001,20\n110,10\n", "column 2 .*read as counts"),
        ("001 1\n110 1\n", 'read as counts.*register.*kind="samples"'),
        ("".join(f"{5 * i + 5},{i:04b}\n" for i in range(12)), "column 1.*read as counts"),
        ('{"name": "XZ", "counts": {"01": 1}}', "read as the basis"),
        ("# basis: XZ\n01,5\n10,2\n", "'XZ', was read as the basis"),
        ("H,9\nV,1\nD,5\nR,5\n", "R was read as"),
    ],
)
def test_a_doubtful_reading_is_announced(content, message, read):
    with pytest.warns(UserWarning, match=message):
        read(content)


def test_photon_pairs(read):
    rho = ref.random_state(2, 1)
    kets = {"H": [1, 0], "V": [0, 1], "D": [0.5**0.5] * 2, "R": [0.5**0.5, 1j * 0.5**0.5]}
    vectors = {a + b: np.kron(kets[a], kets[b]) for a in kets for b in kets}
    lines = [f"{name},{1e4 * np.vdot(v, rho @ v).real:.9f}" for name, v in vectors.items()]
    with pytest.warns(UserWarning, match="R was read as"):
        assert_allclose(read("\n".join(lines)).density_matrix(), rho, atol=1e-9)
    with pytest.raises(ValueError, match="16 independent settings"):
        read("\n".join(lines[:-1]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.4,0.025,0,0\n(0.025),0.3,0,0\n0,0,0.2,0\n0,0,0,0.1\n", r"row 2, column 1: '\(0.025\)'"),
        ("0.4,0,0,0\n0,0.3,0,0\n0,0,0.2,oops\n0,0,0,0.1\n", "row 3, column 4: 'oops'"),
        ("0.1\n0.2\n(0.3)\n0.4\n", r"row 3, column 1: '\(0.3\)'"),
        ("0.8,0.1\n0.1,0.6\n", "neither bits nor a state"),
        ("X,Z\n0.6,0.8\n0.8,0.6\n", "several rows"),
        ("time,X,Z\n0,0.6,0.8\n1,0.5,0.4\n", "several rows"),
        ("bits,amplitude\n00,0.6\n11,0.8\n", "look like amplitudes"),
        ("00 0.6 0\n11 0 0.8\n", "A table may hold"),
        ("0x4\n0x3\n", "hexadecimal numbers, pass num_wires"),
        ("X,Z\n,0.8\n", "row 2, column 1 .*missing"),
        ("basis,bits\n,01\n,11\n", "row 2, column 1 .*missing"),
        ("basis,bits\nXZZ,01\n", "3 letters, but there are 2 bits"),
        ("basis,bits,count\nXI,01,4\n", "not a basis"),
        ("n/a,00,10,01\n0.4,0.3,0.2,0.1\n", "row 1, column 1"),
        ("row,col,re,im\n0,0,0.5,0\n0,1,0,0.5\n", "real and imaginary parts"),
        ("XX,450\nZZ,600\n", "450 is not an expectation value"),
        ('{"basis": "bell", "counts": {"01": 1}}', "names the bases"),
        ('{"XZ": {"01": 1}, "XZZ": {"011": 1}}', "as many bits"),
        ("{'01': __import__('os').getpid()}", "not valid JSON"),
        ('{"sample_data": {}, "variable_type": "SPIN"}', "dimod format, but damaged"),
    ],
)
def test_refusals_name_the_cause_and_no_false_remedy(content, message, read):
    with pytest.raises(ValueError, match=message) as refusal:
        read(content)
    assert not re.search("columns=|kind=|key=|project=", str(refusal.value))


def test_analog_shots_with_empty_sites(read):
    document = json.loads((FILES / "braket-ahs.json").read_text())
    for shot in document["measurements"]:
        for sequence in shot["shotResult"].values():
            sequence.append(0)
    assert_allclose(
        read(json.dumps(document)).probabilities(), EXPECTED["braket-ahs.json"]["value"]
    )
    for shot in document["measurements"][:2]:
        shot["shotMetadata"]["shotStatus"] = "Failure"
    with pytest.warns(UserWarning, match="Only 2 of 5 shots"):
        assert_allclose(read(json.dumps(document)).probabilities()[[0, 4]], 0.5)
    with pytest.raises(ValueError, match="status 'Fine'"):
        read(json.dumps(document).replace("Failure", "Fine"))


@pytest.mark.parametrize(
    "arguments",
    [
        "raster-cells-by-time.mat --transpose",
        "qiskit-quasi-integer-keys.json --num-wires 3 --bit-order qiskit",
        "votes-y-n.csv --missing",
    ],
)
def test_the_command_takes_the_options(arguments, capsys, monkeypatch):
    monkeypatch.chdir(FILES)
    assert cli.main(["fit", *arguments.split(), "--hidden", "0", "--steps", "3"]) == 0
    assert ": 3 wires" in capsys.readouterr().out
