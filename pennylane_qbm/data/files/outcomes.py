"""Reading a table's bits, bases and counts. It takes one byte of memory for each bit."""

import warnings
from array import array
from itertools import islice

import numpy as np

from pennylane_qbm.data.files import limits, numeric
from pennylane_qbm.data.files.delimited import Table
from pennylane_qbm.data.files.roles import Roles, holds_bits
from pennylane_qbm.data.formats import arrays, cells, shapes
from pennylane_qbm.data.formats.content import Content
from pennylane_qbm.data.formats.options import Options
from pennylane_qbm.data.shots import MISSING, distinct_rows
from pennylane_qbm.model.qbm import MAX_WIRES

_MINUS, _OTHER = 3, 4  # codes of cells, after 0, 1 and MISSING
_LETTERS = bytes.maketrans(b"XYZ012", bytes([0, 1, 2, 0, 1, 2]))
_DIGITS = bytes.maketrans(b"01", bytes([0, 1]))


def read(table: Table, roles: Roles, options: Options) -> Content:
    """Samples or counts, with their bases if the table has any."""
    is_plain = roles.counts is None and not roles.bases
    limits.check_size("A table", table.size, limits.SAMPLES if is_plain else limits.SHOTS)
    # In the layout of classical shadows, each basis is followed by its eigenvalue.
    are_spins = len(roles.bits) > 1 and roles.bits == [column + 1 for column in roles.bases]
    rows = _rows(table, roles.bits, options, are_spins)
    if is_plain:
        if len(roles.bits) > 1 or rows.shape[1] > MAX_WIRES:  # a string is plainly one sample
            arrays.check_shape(rows.shape, options)
        if options.kind is None and not table.names and len(roles.bits) == rows.shape[1]:
            shapes.guess(rows)  # refuses a square table that could be a state
        return Content("samples", rows)
    bases = read_bases(table, roles.bases, rows.shape[1]) if roles.bases else None
    if roles.counts is None:
        return Content("samples", rows, bases=bases)
    counts = read_counts(table, roles.counts)
    if roles.is_guess:
        _check_guess(table, roles, rows if bases is None else np.hstack([rows, bases]), counts)
    return Content("counts", rows, counts, bases)


def read_transposed(table: Table, options: Options) -> Content:
    """A table with one row for each wire. Its first column may name the wires."""
    named = table.width > 1 and not table.mostly(0, cells.is_value) and not holds_bits(table, 0)
    used = list(range(named, table.width))
    if options.kind not in (None, "samples"):
        return arrays.read(numeric.numbers(table, used), options)
    rows = _rows(table, used, options).T
    arrays.check_shape(rows.shape, options)
    if options.columns:
        names = [cells.clean(row[0]) for _, row in table] if named else []
        rows = rows[:, options.positions(names, rows.shape[1])]
    return Content("samples", rows)


def read_bases(table: Table, columns: list[int], wires: int, alphabet: str = "XYZ") -> np.ndarray:
    """0, 1 or 2 for each wire of each row. A single letter stands for every wire."""
    codes = bytearray()
    for line, row in table:
        letters = [cells.clean(row[column]).replace(" ", "").upper() for column in columns]
        for column, text in zip(columns, letters, strict=True):
            if not text or text.strip(alphabet):
                raise table.bad_cell(line, column, row[column], "a basis of X, Y and Z")
        if len(basis := "".join(letters)) not in (1, wires):
            cause = f"the basis {basis:.40} has {len(basis)} letters, but there are {wires} bits"
            raise table.error(line, columns[0], cause)
        codes += (basis * (wires // len(basis))).encode().translate(_LETTERS)
    return np.frombuffer(codes, np.uint8).reshape(-1, wires)


def read_counts(table: Table, column: int) -> np.ndarray:
    """A column of counts or probabilities. Only quasi-probabilities may be negative."""
    return np.frombuffer(array("d", (count(table, line, row, column) for line, row in table)))


def count(table: Table, line: int, row: list[str], column: int) -> float:
    """One count."""
    value = cells.number(cell := row[column])
    if value is None or not -1 < value < np.inf:
        raise table.bad_cell(line, column, cell, "a count of zero or more")
    if value >= 1 and cells.may_hold_thousands(cell):
        cause = f"{cells.clean(cell)!r} may hold a thousands separator. Remove it"
        raise table.error(line, column, cause)
    return value


def _check_guess(table: Table, roles: Roles, outcomes: np.ndarray, counts: np.ndarray) -> None:
    """Refuse, or warn of, a column that was taken for counts but does not look like them."""
    column, kept = roles.counts or 0, sorted(roles.bases + roles.bits)
    remedy = f'If it holds counts, pass kind="counts". If it is no data, pass columns={kept!r:.80}'
    width = len(cells.bits_of(table.sampled(column)[0]))
    like_bits = width > 0 and all(len(cells.bits_of(row[column])) == width for _, row in table)
    if like_bits:
        remedy += '. If it is one more register of each shot, pass kind="samples"'
    if len(distinct_rows(outcomes)[0]) < len(outcomes):
        cause = f"outcomes repeat, so this column may not hold their counts. {remedy}"
        raise table.error(table.sample[0][0], column, cause)
    is_clock = len(counts) > 8 and (np.diff(counts) > 0).all()
    is_whole, total = (counts == counts.round()).all(), counts.sum()
    adds_up = abs(total - round(total)) < 0.02 and (round(total) in (1, 100) or bool(roles.bases))
    if table.names or is_clock or not (is_whole or adds_up) or (like_bits and not table.delimiter):
        doubt = table.error(table.sample[0][0], column, f"this was read as counts. {remedy}")
        warnings.warn(str(doubt), stacklevel=2)


def _rows(table: Table, used: list[int], options: Options, are_spins: bool = False) -> np.ndarray:
    share = 0.0 if len(used) == 1 else 0.5
    if len(used) < 1000 and any(table.mostly(c, cells.is_bit_string, share) for c in used):
        return _strings(table, used)
    return _cells(table, used, options.missing, are_spins)


class _Codes(dict[str, int]):
    """Remembers what each spelling means, so that a million rows cost a look-up per cell."""

    def __missing__(self, cell: str) -> int:
        meanings: dict[float | None, int] = {0: 0, 1: 1, -1: _MINUS}
        self[cell] = MISSING if cells.is_missing(cell) else meanings.get(cells.bit(cell), _OTHER)
        return self[cell]


def _cells(table: Table, used: list[int], missing: bool, are_spins: bool) -> np.ndarray:
    code, codes = _Codes().__getitem__, bytearray()
    whole = used == list(range(table.width))
    for line, row in table:
        found = bytes(map(code, row if whole else map(row.__getitem__, used)))
        if _OTHER in found:
            column = used[found.index(_OTHER)]
            raise table.bad_cell(line, column, row[column], "0 or 1, +1 or -1, or true or false")
        if not missing and MISSING in found:
            column = used[found.index(MISSING)]
            cause = f"the cell is missing ({row[column]!r}). Fill it, or pass missing=True and "
            raise table.error(line, column, cause + 'train with loss="likelihood"')
        codes += found
    if _MINUS in codes and 0 in codes:
        rare, usual = sorted((_MINUS, 0), key=codes.count)
        index, column = divmod(codes.index(rare), len(used))
        cause = f"{-(rare == _MINUS)} in a table that also holds {-(usual == _MINUS)}"
        [(line, _)] = islice(table, index, index + 1)
        raise table.error(line, used[column], cause + ". Use 0/1 or ±1")
    if _MINUS in codes or (are_spins and 0 not in codes):
        codes = codes.translate(bytes.maketrans(bytes([1, _MINUS]), bytes([0, 1])))
    return np.frombuffer(codes, np.uint8).reshape(-1, len(used))


def _strings(table: Table, used: list[int]) -> np.ndarray:
    widths = [max(len(cells.bits_of(cell)) for cell in table.sampled(c)[:3]) for c in used]
    codes = bytearray()
    for line, row in table:
        for column, width in zip(used, widths, strict=True):
            if not (text := cells.bits_of(row[column])):
                raise table.bad_cell(line, column, row[column], "a string of 0 and 1")
            if len(text) != width:
                cause = f"{text!r:.40} has {len(text)} bits where others have {width}"
                raise table.error(
                    line, column, cause + ". A spreadsheet may have cut leading zeros"
                )
            codes += text.encode().translate(_DIGITS)
    return np.frombuffer(codes, np.uint8).reshape(-1, sum(widths))
