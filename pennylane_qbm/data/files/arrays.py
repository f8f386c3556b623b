"""Arrays from .npy, .npz and .mat files. Sizes are checked first; nothing is unpickled."""

import math
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io
import scipy.sparse

from pennylane_qbm.data.files.options import Options
from pennylane_qbm.data.files.text import check_size

_MAGIC = {b"\x93NUMPY": ".npy", b"PK\x03\x04": ".npz", b"MATLAB": ".mat"}
_DAMAGED = (EOFError, zipfile.BadZipFile, zlib.error, scipy.io.matlab.MatReadError, IndexError)


def array_format(path: Path) -> str | None:
    """The array format that the file's first bytes or its name announce, if any."""
    start = b""
    if path.is_file():  # a pipe can be read only once
        with path.open("rb") as file:
            start = file.read(6)
    marked = [name for magic, name in _MAGIC.items() if start.startswith(magic)]
    return next(
        iter(marked), path.suffix.lower() if path.suffix.lower() in _MAGIC.values() else None
    )


def read_array(path: Path, form: str, options: Options) -> np.ndarray:
    """The array that the options choose."""
    check_size("A file", path.stat().st_size)
    with path.open("rb") as file:
        try:
            if form == ".npy":
                options.refuse("a .npy file", "key")
                return _npy(file)
            return _npz(file, options.key) if form == ".npz" else _mat(file, options.key)
        except (*_DAMAGED, OSError, TypeError) as error:
            raise ValueError(f"The file is damaged, or is not {form}: {error}.") from error


def choose_key(key: str | None, names: Collection[str]) -> str:
    """``key``, or the only name there is."""
    if key is None and len(names) == 1:
        return next(iter(names))
    if key is None or key not in names:
        raise ValueError(
            f"key must be one of the file's entries, {list(names)!r:.300}; got {key!r}."
        )
    return key


def _npy(file: IO[bytes]) -> np.ndarray:
    form = np.lib.format
    read_header = (
        form.read_array_header_1_0 if form.read_magic(file)[0] == 1 else form.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError(
            "The array holds pickled Python objects, which could run code and are never loaded. "
            "Save an array of numbers, or JSON."
        )
    check_size("An array", math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def _npz(file: IO[bytes], key: str | None) -> np.ndarray:
    with zipfile.ZipFile(file) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise ValueError("The file is an archive without arrays. Save a spreadsheet as CSV.")
        with archive.open(choose_key(key, names) + ".npy") as member:
            return _npy(member)


def _mat(file: IO[bytes], key: str | None) -> np.ndarray:
    if scipy.io.matlab.matfile_version(file)[0] == 2:
        raise ValueError("MATLAB's -v7.3 format is not read. Save the file with -v7.")
    entries = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
    shape, kind = entries[key := choose_key(key, entries)]
    if kind in ("cell", "struct", "object", "function", "opaque"):
        raise ValueError(
            f"{key} must be a plain matrix; got a MATLAB {kind}. Save the matrix alone."
        )
    check_size("An array", math.prod(shape) * (1 if kind in ("logical", "int8", "uint8") else 8))
    array = scipy.io.loadmat(file, variable_names=[key])[key]
    return array.toarray() if scipy.sparse.issparse(array) else array
