"""Compressed files, workbooks and HDF5, and the limits of size and memory."""

import bz2
import gzip
import io
import lzma
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from read_tools import distribution, means

import pennylane_qbm as qbm
from pennylane_qbm import Target, _checks
from pennylane_qbm.data import bits
from pennylane_qbm.data.files import limits, text
from pennylane_qbm.data.sources import Rows

FILES = Path(__file__).parents[1] / "fixtures" / "files"
ROWS = np.array([[0, 0, 1], [1, 1, 0], [0, 0, 1], [0, 1, 1]], np.uint8)
P = distribution({"001": 2, "110": 1, "011": 1})


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_files(packer, read):
    np.save(array := io.BytesIO(), ROWS)
    for data in b"001\n110\n001\n011\n", b'{"001": 2, "110": 1, "011": 1}', array.getvalue():
        assert_allclose(read(packer.compress(data), "data.gz").probabilities(), P)
        with pytest.raises(ValueError, match="cut short"):
            read(packer.compress(data)[:-9], "data.gz")


def test_the_limit_is_on_the_unpacked_size(read, monkeypatch):
    pytest.importorskip("openpyxl")
    monkeypatch.setattr(limits, "MAX_BYTES", 6000)
    for content in gzip.compress(b"0,1\n" * 2000), (FILES / "xlsx.xlsx").read_bytes():
        assert len(content) < 6000
        with pytest.raises(ValueError, match="when unpacked"):
            read(content)


def test_what_would_not_fit_in_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr(_checks, "MEMORY", 10**5)
    assert read("0,1\n" * 5000).num_wires == 2
    for content in "0,1\n" * 7000, str([[0, 1]] * 1000), '{"XZ": {"01": 1000000}}':
        with pytest.raises(qbm.TooLargeError, match="data.csv: .*memory"):
            read(content)


@pytest.mark.parametrize(("wires", "delimiter"), [(20, ","), (24, ""), (100, " ")])
def test_large_tables_take_under_four_times_their_size(wires, delimiter, tmp_path):
    rows = np.random.default_rng(0).integers(2, size=(10**6 // wires, wires))
    np.savetxt(path := tmp_path / "large.csv", rows, "%d", delimiter)
    tracemalloc.start()
    try:
        Target.from_file(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * path.stat().st_size


@pytest.mark.parametrize("wires", [1, 8, 9, 70])
def test_the_lean_tally_gives_the_rows_that_checkpoints_know(wires):
    rows = (np.random.default_rng(0).random((500, wires)) < 2 / (wires + 3)).view(np.uint8)
    lean, plain = bits.tally(rows), Rows.tally(rows)
    for name in "bits", "shares", "counts":
        assert_array_equal(getattr(lean, name), getattr(plain, name), strict=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_chunks_may_end_anywhere(encoding, read, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 7)
    content = "é,ü,c\r\n0,0,1\r\n1,1,0\r\n0,0,1\r\n0,1,1\r\n"
    target = read(content.encode(encoding), columns=["é", "ü", "c"])
    assert_allclose(target.probabilities(), P)
    with pytest.raises(ValueError, match="row 6, column 2"):
        read((content + "0,2,1").encode(encoding))


def test_workbooks(tmp_path):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "a.xlsx"
    sheet = book.create_sheet("spikes")
    for row in ["Day 1"], [], ["a", "b", "c"], *ROWS.astype(bool).tolist():
        sheet.append(row)
    book.save(path)
    assert_allclose(Target.from_file(path).probabilities(), P)
    sheet["B5"] = "=1+0"
    for row in ["basis", "outcome", "count"], ["XZ", "01", 3], ["XZ", "10", 1]:
        book.active.append(row)
    book.save(path)
    assert means(Target.from_file(path, key="Sheet"), ["XI"]) == [0.5]
    with pytest.raises(ValueError, match=r"sheets, \['Sheet', 'spikes'\]"):
        Target.from_file(path)
    with pytest.raises(ValueError, match="row 5, column 2"):
        Target.from_file(path, key="spikes")


def test_hdf5(tmp_path):
    rho, path = ref.random_state(2, 0), tmp_path / "a.h5"
    with (h5py := pytest.importorskip("h5py")).File(path, "w") as file:
        file["run/rows"], file["run/rho"], file["strings"] = ROWS, rho, ["001", "110", "001", "011"]
        file["x/shots"], file["y"], file["link"] = ROWS, ROWS, h5py.ExternalLink("b.h5", "/")
        file["x"].attrs["basis"], file["y"].attrs["basis"] = "XXX", "YYY"
        file.create_dataset("huge", (10**6, 10**6), "u1", chunks=(9, 9))
    for key in "run/rows", "/run/rows", "strings":
        assert_allclose(Target.from_file(path, key=key).probabilities(), P)
    assert_allclose(Target.from_file(path, key="run/rho").density_matrix(), rho, atol=1e-12)
    for key, word in ("x", "XII"), ("x/shots", "XII"), ("y", "YII"):
        assert means(Target.from_file(path, key=key), [word]) == [0.5]
    for key, message in ("run", "'run/rho', 'run/rows'"), ("link", "key"), ("huge", "2 GiB"):
        with pytest.raises(ValueError, match=message):
            Target.from_file(path, key=key)


def test_matlab_73_holds_complex_and_sparse_matrices(tmp_path):
    rho, path = ref.random_state(1, 0), tmp_path / "a.mat"
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        file["rho"] = np.rec.fromarrays([rho.real.T, rho.imag.T], names="real,imag")
        file["rho"].attrs["MATLAB_class"] = np.bytes_("double")
        file["s/data"], file["s/ir"], file["s/jc"] = np.ones(6), [1, 1, 3, 0, 2, 3], [0, 1, 3, 6]
        file["s"].attrs["MATLAB_sparse"] = 4
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_allclose(Target.from_file(path, key="rho").density_matrix(), rho, atol=1e-12)
    assert_allclose(Target.from_file(path, key="s").probabilities(), P)


@pytest.mark.parametrize(("name", "module"), [("xlsx.xlsx", "openpyxl"), ("hdf5.h5", "h5py")])
def test_a_missing_extra_is_named(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install {module}.*files"):
        Target.from_file(FILES / name)


@pytest.mark.parametrize(("name", "module"), [("xlsx.xlsx", "openpyxl"), ("hdf5.h5", "h5py")])
def test_a_file_that_is_cut_short(name, module, read):
    pytest.importorskip(module)
    with pytest.raises(ValueError, match="damaged"):
        read((FILES / name).read_bytes()[:900], name)
