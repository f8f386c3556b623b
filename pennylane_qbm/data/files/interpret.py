"""Reading the cells of a text table as samples, counts, expectations or an array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pennylane_qbm.data import bits
from pennylane_qbm.data.files import cells
from pennylane_qbm.data.files.content import Content, from_array, guess
from pennylane_qbm.data.files.delimited import Table
from pennylane_qbm.data.files.options import Options

_COUNT_NAMES = {"count", "counts", "frequency", "freq", "occurrences", "shots", "probability"}
_VALUE_NAMES = {"expectation", "expval", "value", "mean", "expectation_value"}
_ZERO, _ONE, _MINUS, _OTHER = range(4)


def read_table(text: str, options: Options) -> Content:
    """The content of a text table."""
    table = Table(text, options.header)
    used, kind = options.positions(table.names, table.width), options.kind
    if kind in ("probabilities", "states", "density_matrix"):
        return from_array(_array(table, used), kind)
    labels = [c for c in used if _mostly(table, c, cells.pauli_letters)]
    if kind == "expectations" or (kind is None and labels and len(used) > len(labels)):
        return Content("expectations", _expectations(table, used, labels))
    count = _count_column(table, used, kind)
    used = [column for column in used if column != count]
    _refuse_columns_beside_strings(table, used)
    if len(used) == 1 and _mostly(table, used[0], cells.is_bit_string, share=0.0):
        rows = _bit_strings(table, used[0])
    elif kind is None and count is None and _is_a_state(table, used):
        return from_array(_array(table, used), None)
    else:
        rows = _bits(table, used)
        if kind is None and count is None and not table.names:
            guess(rows)  # refuses a square table that could be a state
    if count is None:
        return Content("samples", rows)
    return Content("counts", (rows, [_count(table, line, row, count) for line, row in table]))


def read_bases(text: str) -> list[str]:
    """One string of X, Y and Z per row."""
    table, bases = Table(text, None), []
    for line, row in table:
        letters = [cells.clean(cell).upper() for cell in row]
        for column, cell in enumerate(letters):
            if not cell or cell.strip("XYZ"):
                raise _bad_cell(table, line, column, row[column], "X, Y or Z")
        bases.append("".join(letters))
    return bases


def _mostly(table: Table, column: int, test: Callable[[str], Any], share: float = 0.5) -> bool:
    return sum(bool(test(row[column])) for _, row in table.sample) > share * len(table.sample)


def _named(table: Table, used: list[int], names: set[str]) -> list[int]:
    return [c for c in used if table.names and table.names[c].casefold() in names]


def _bad_cell(table: Table, line: int, column: int, cell: str, wanted: str) -> ValueError:
    if cells.clean(cell).casefold() in cells.MISSING:
        return table.error(line, column, f"the cell is missing ({cell!r}). Fill it or drop the row")
    first = line == table.sample[0][0]
    hint = "If this row is the header, pass header=True" if first and not table.names else ""
    hint = hint or ("To leave a column out, pass columns" if first else "Correct it")
    return table.error(line, column, f"{cell.strip()!r:.40} is not {wanted}. {hint}")


def _count_column(table: Table, used: list[int], kind: str | None) -> int | None:
    if kind == "samples":
        return None
    if len(used) > 1 and (named := _named(table, used, _COUNT_NAMES)):
        return named[0]
    strings = (
        [c for c in used if _mostly(table, c, cells.is_bit_string, 0.3)] if len(used) == 2 else []
    )
    if strings:
        # Counts such as 10 and 11 look like bit strings, but only bit strings start with 0.
        zeros = [c for c in strings if _mostly(table, c, lambda s: cells.clean(s)[:1] == "0", 0)]
        if len(zeros) == 2 and kind is None:
            raise table.error(
                table.sample[0][0],
                used[1],
                'both columns are bit strings. Pass columns or kind="counts"',
            )
        even = [c for c in strings if len({len(row[c].strip()) for _, row in table.sample}) == 1]
        return next(c for c in used if c != (zeros or even or strings)[0])
    if kind == "counts" and len(used) == 1:
        raise ValueError(
            'kind="counts" needs a column of counts after the bits; there is one column.'
        )
    return used[-1] if kind == "counts" else None


def _refuse_columns_beside_strings(table: Table, used: list[int]) -> None:
    strings = [column for column in used if _mostly(table, column, cells.is_bit_string)]
    if len(strings) == 1 < len(used) and table.names:
        other = next(column for column in used if column not in strings)
        cause = f"{table.names[strings[0]]!r} holds bit strings, so only a count may go with it"
        raise table.error(table.sample[0][0], other, cause + ". To choose, pass columns")


def _count(table: Table, line: int, row: list[str], column: int) -> float:
    value, text = cells.number(row[column]), cells.clean(row[column])
    if value is None or not 0 <= value < np.inf:
        raise _bad_cell(table, line, column, row[column], "a count of zero or more")
    if value >= 1 and text[-4:-3] in (",", ".") and text[-3:].isdigit() and len(text) < 8:
        raise table.error(line, column, f"{text!r} may hold a thousands separator. Remove it")
    return value


class _Codes(dict[str, int]):
    """Remembers what each spelling means, so that a million rows cost a look-up per cell."""

    def __missing__(self, cell: str) -> int:
        meanings: dict[float | None, int] = {0: _ZERO, 1: _ONE, -1: _MINUS}
        self[cell] = (
            _OTHER if cells.is_bit_string(cell) else meanings.get(cells.number(cell), _OTHER)
        )
        return self[cell]


def _bits(table: Table, used: list[int]) -> np.ndarray:
    code, packed, lines = _Codes().__getitem__, bytearray(), []
    whole = used == list(range(table.width))
    for line, row in table:
        codes = bytes(map(code, row if whole else map(row.__getitem__, used)))
        if _OTHER in codes:
            column = used[codes.index(_OTHER)]
            raise _bad_cell(table, line, column, row[column], "0 or 1, +1 or -1, or true or false")
        packed += codes
        lines.append(line)
    if _MINUS in packed and _ZERO in packed:
        rare, usual = sorted((_MINUS, _ZERO), key=packed.count)
        index, column = divmod(packed.index(rare), len(used))
        cause = (
            f"{-(rare == _MINUS)} in a table that also holds {-(usual == _MINUS)}. Use 0/1 or ±1"
        )
        raise table.error(lines[index], used[column], cause)
    values = np.array([0, 1, -1], np.int8)[np.frombuffer(packed, np.uint8)]
    return bits.parse("The table", values.reshape(len(lines), -1))


def _bit_strings(table: Table, column: int) -> np.ndarray:
    strings, width = [], max(len(cells.clean(row[column])) for _, row in table.sample[:3])
    for line, row in table:
        text = cells.clean(row[column])
        if not text or text.strip("01"):
            raise _bad_cell(table, line, column, row[column], "a string of 0 and 1")
        if len(text) != width:
            cause = f"{text!r:.40} has {len(text)} bits where others have {width}"
            raise table.error(line, column, cause + ". A spreadsheet may have cut leading zeros")
        strings.append(text)
    return bits.parse("The bit strings", strings)


def _array(table: Table, used: list[int]) -> np.ndarray:
    rows = []
    for line, row in table:
        rows.append(values := [cells.scalar(row[column]) for column in used])
        if None in values:
            column = used[values.index(None)]
            raise _bad_cell(table, line, column, row[column], "a number")
    return np.array(rows)


def _is_a_state(table: Table, used: list[int]) -> bool:
    """Whether the table is numbers that make a state, and not bits with a slip among them."""
    values = [cells.scalar(row[column]) for _, row in table.sample for column in used]
    if None in values or sum(value not in (0, 1, -1) for value in values) < 2:
        return False
    return guess(_array(table, used)) != "samples"


def _expectations(table: Table, used: list[int], labels: list[int]) -> dict[str, float]:
    numeric = [c for c in used if c not in labels and _mostly(table, c, cells.is_value)]
    values = _named(table, numeric, _VALUE_NAMES) or numeric
    if len(labels) != 1 or len(values) != 1:
        raise ValueError(
            "A table of expectations needs one column of Pauli words, such as XZ, and one of "
            f"values; found {len(labels)} and {len(values)}. Pass columns=[words, values]."
        )
    entries = []
    for line, row in table:
        letters, value = cells.pauli_letters(row[labels[0]]), cells.number(row[values[0]])
        if letters is None or value is None:
            column, wanted = (
                (labels[0], "a Pauli word") if letters is None else (values[0], "a number")
            )
            raise _bad_cell(table, line, column, row[column], wanted)
        entries.append((line, letters, value, cells.clean(row[labels[0]]).isalpha()))
    n, found = 1 + max(max(letters) for _, letters, *_ in entries), {}
    for line, letters, value, spelled_out in entries:
        word = "".join(letters.get(wire, "I") for wire in range(n))
        if word in found or (spelled_out and len(letters) < n):
            cause = f"{word} comes twice" if word in found else f"the word must have {n} letters"
            raise table.error(line, labels[0], cause)
        found[word] = value
    return found
