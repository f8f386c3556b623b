"""Rows of bits from the ways people write them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pennylane_qbm._checks import one_of
from pennylane_qbm.data.shots import MISSING
from pennylane_qbm.data.states import non_negative
from pennylane_qbm.model.qbm import MAX_WIRES


def parse(name: str, rows: Any) -> np.ndarray:
    """Rows of 0/1, bools, ±1 (+1 is bit 0) or bit strings, as uint8 of shape (rows, wires)."""
    try:
        array = np.asarray(rows)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of equal length; they differ.") from error
    if not array.size:
        raise ValueError(f"{name} must hold at least one row of bits; it is empty.")
    if array.dtype.kind == "O":
        array = np.array(array.tolist())
    if array.dtype.kind in "US" and array.ndim == 1:
        array = letters(name, array.astype(str).tolist(), "01")
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a numeric table of shape (rows, wires) or a list of bit strings; got "
            f"shape {array.shape} of {array.dtype}. Use [row] for one row, column[:, None] for "
            "one wire."
        )
    if array.shape[1] > MAX_WIRES:
        raise ValueError(
            f"{name} may have at most {MAX_WIRES:,} columns; got {array.shape[1]:,}. Rows are "
            "samples: transpose the table if yours are columns."
        )
    spins = array.dtype.kind in "if" and bool((array == -1).any())
    ones = array == (-1 if spins else 1)
    valid = ones | (array == (1 if spins else 0))
    if not valid.all():
        row, column = np.unravel_index(valid.argmin(), valid.shape)
        raise ValueError(
            f"{name} must hold only 0 and 1, or only +1 and -1; got {array[row, column]} in row "
            f"{row}, column {column}{', among values of -1' if spins else ''}."
        )
    return ones.view(np.uint8)


def parse_with_gaps(name: str, rows: Any) -> np.ndarray:
    """The same, with MISSING for each entry that is NaN or masked."""
    try:
        array = np.ma.asarray(rows) if np.ma.isMaskedArray(rows) else np.asarray(rows)
    except ValueError:
        return parse(name, rows)  # which says what is wrong
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        return parse(name, array)
    values = np.ma.getdata(array)
    gaps = np.ma.getmaskarray(array) | (values != values)
    if not gaps.any():
        return parse(name, values)
    if gaps.all():
        raise ValueError(f"{name} must hold at least one bit that is not missing; got none.")
    return np.where(gaps, np.uint8(MISSING), parse(name, np.where(gaps, 1, values)))


def letters(name: str, strings: Sequence[str], alphabet: str) -> np.ndarray:
    """Strings of equal length as a table of positions in ``alphabet``."""
    width = len(strings[0])
    if not width or set(map(len, strings)) != {width}:
        row = next((i for i, text in enumerate(strings) if len(text) != width), 0)
        raise ValueError(
            f"{name} must be non-empty strings of equal length; row {row} is {strings[row]!r} "
            f"and row 0 has {width} characters."
        )
    lookup = np.full(256, 255, np.uint8)
    lookup[list(alphabet.encode())] = range(len(alphabet))
    codes = np.frombuffer("".join(strings).encode("ascii", "replace"), np.uint8)
    table = lookup[codes].reshape(-1, width)
    if table.max() == 255:
        row, column = divmod(int(table.argmax()), width)
        raise ValueError(
            f"{name} may hold only the characters {', '.join(alphabet)}; got "
            f"{strings[row][column]!r} in row {row}, column {column} ({strings[row]!r})."
        )
    return table


def parse_counts(counts: Any, bit_order: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their counts. Spaces in keys, as between Qiskit's registers, are ignored."""
    one_of("bit_order", bit_order, ("pennylane", "qiskit"))
    if not isinstance(counts, Mapping):
        raise TypeError(f"counts must be a dict such as {{'01': 7}}; got {type(counts).__name__}.")
    if not counts:
        raise ValueError("counts must hold at least one outcome; it is empty.")
    if bad := [key for key in counts if not isinstance(key, str | tuple)]:
        raise ValueError(
            f"The keys of counts must be bit strings such as '01', which keep their leading "
            f"zeros; got {bad[0]!r}."
        )
    keys = [key.replace(" ", "") if isinstance(key, str) else key for key in counts]
    bits = parse("The keys of counts", keys)
    totals = non_negative("counts", list(counts.values()))
    return bits[:, ::-1] if bit_order == "qiskit" else bits, totals
