"""Choosing the reader for a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from pennylane_qbm.data import bits
from pennylane_qbm.data.files import arrays, cells, interpret
from pennylane_qbm.data.files.content import Content, from_array
from pennylane_qbm.data.files.options import Options
from pennylane_qbm.data.files.text import parse_json, read_text
from pennylane_qbm.data.sources import Source


def read(path: str | os.PathLike[str], options: Options) -> Source:
    """The data in a file. Errors start with the name of the file at fault."""
    current = path
    try:
        content, bases = _content(Path(path).expanduser(), options), None
        if options.bases is not None:
            current = options.bases
            bases = interpret.read_bases(read_text(Path(current).expanduser(), options.encoding))
            current = path
        return content.source(options, bases)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{current}: {error}") from error


def _content(path: Path, options: Options) -> Content:
    if form := arrays.array_format(path):
        options.refuse(f"a {form} file", "header", "encoding")
        return _array_content(arrays.read_array(path, form, options), options)
    text = read_text(path, options.encoding)
    if path.suffix.lower() == ".json" or text[:4096].lstrip().startswith("{"):
        options.refuse("JSON", "header")
        return _json_content(parse_json(text), options)
    options.refuse("a text table", "key")
    return interpret.read_table(text, options)


def _array_content(array: np.ndarray, options: Options) -> Content:
    if options.columns is None:
        return from_array(array, options.kind)
    if array.dtype.kind in "US":
        array = bits.parse("The array", array)
    if array.ndim != 2:
        raise ValueError(f"columns needs a table; the array has shape {array.shape}.")
    return from_array(array[:, options.positions([], array.shape[1])], options.kind or "samples")


def _json_content(document: Any, options: Options) -> Content:
    if options.key is not None and not isinstance(document, dict):
        options.refuse("a JSON list", "key")
    if isinstance(document, dict):
        nested = [name for name, value in document.items() if isinstance(value, dict | list)]
        if options.key is not None or nested:
            key = options.key or ("counts" if "counts" in nested else None)
            document = document[arrays.choose_key(key, nested)]
    if isinstance(document, list):
        try:
            return _array_content(np.array(document), options)
        except ValueError as error:
            if "inhomogeneous" not in str(error):
                raise
            raise ValueError("The rows of the JSON list must have equal lengths.") from error
    if not isinstance(document, dict):
        raise ValueError(f"The JSON must be an object or a list; got {document!r:.80}.")
    options.refuse("a JSON object", "columns")
    values = {name.strip(): _json_number(name, value) for name, value in document.items()}
    if len(values) < len(document):
        raise ValueError("Two JSON keys differ only in blanks. Merge the two entries.")
    if values and all(map(cells.pauli_letters, values)):
        return Content("expectations", values)
    return Content("counts", bits.parse_counts(values, "pennylane"))


def _json_number(name: str, value: Any) -> float:
    plain = isinstance(value, int | float | str) and not isinstance(value, bool)
    if not plain or (number := cells.number(str(value))) is None:
        raise ValueError(f"The entry {name!r} must be a number; got {value!r:.80}.")
    return number
