"""The layout of a text table: its delimiter, title, header and index column."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from pennylane_qbm.data.files import cells

Row = tuple[int, list[str]]  # a line number, from 1, and the cells
_SAMPLE = 200
_INDEX_NAMES = {"", "unnamed: 0", "index"}
_SPACED_DECIMALS = re.compile(r"[+-]?\d+,\d+(\s+[+-]?\d+,\d+)+")


class Table:
    """Rows of equal width. Blank rows and lines that start with ``#`` are no rows.

    Attributes:
        names: The header's cells, or an empty list.
        width: The number of columns, not counting an index.
        sample: The first rows.
    """

    def __init__(self, text: str, header: bool | None) -> None:
        self._lines = text.split("\n")
        self._delimiter = self._find_delimiter()
        rows = list(islice(self._parse(), _SAMPLE))
        if not rows:
            raise ValueError("The file holds no rows.")
        self._full = Counter(len(row) for _, row in reversed(rows)).most_common(1)[0][0]
        self._skip = self._first_data_row(rows, header)
        self.names = self._header(rows[: self._skip], header)
        body = rows[self._skip :]
        if not body:
            raise ValueError(
                f"The file holds no rows of 0/1, ±1 or true/false; line {rows[-1][0]} is "
                f"{rows[-1][1]!r:.80}."
            )
        used = [len(_trimmed(row)) for row in (self.names, *(row for _, row in body))]
        self._full = max(min(self._full, max(used)), used[0])  # without empty columns at the end
        self._start = self._index_width(body)
        self.width = self._full - self._start
        self.names = _trimmed(self.names)[-self.width :]
        self.names += [""] * (self.width - len(self.names)) if self.names else []
        self.sample = list(islice(self, _SAMPLE))

    def __iter__(self) -> Iterator[Row]:
        for line, row in islice(self._parse(), self._skip, None):
            if len(row) < self._full:
                raise self.error(line, len(row) - self._start, "the cell is missing")
            if len(row) > self._full and len(_trimmed(row)) > self._full:
                extra = len(_trimmed(row)) - 1 - self._start
                raise self.error(line, extra, f"other rows have only {self._full} columns")
            yield line, row[self._start : self._full]

    def error(self, line: int, column: int, cause: str) -> ValueError:
        """An error at a cell. Rows and columns are counted from 1, as an editor shows them."""
        name = f" ({self.names[column]!r})" if 0 <= column < len(self.names) else ""
        return ValueError(f"row {line}, column {column + self._start + 1}{name}: {cause}.")

    def _find_delimiter(self) -> str | None:
        if declared := re.fullmatch(r'"?sep=(.)"?', self._lines[0].rstrip(" ")):
            self._lines[0] = ""
            return declared[1]
        lines = (line.strip() for line in reversed(self._lines))
        last = list(islice((line for line in lines if line and line[0] != "#"), _SAMPLE))
        last = [
            line for line in last if any(map(cells.is_value, re.split(r"[\s;|,:]", line)))
        ] or last
        for mark in "\t;|,:":
            if 2 * sum(mark in line for line in last) > len(last):
                return None if all(map(_SPACED_DECIMALS.fullmatch, last)) else mark
        return None

    def _parse(self) -> Iterator[Row]:
        lines = ("" if _is_comment(line) else line + "\n" for line in self._lines)
        if self._delimiter is None:
            yield from ((i, row) for i, line in enumerate(lines, 1) if (row := line.split()))
            return
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            yield from ((reader.line_num, row) for row in reader if any(map(str.strip, row)))
        except csv.Error as error:
            raise ValueError(f"row {reader.line_num}: {error}. Check its quotes.") from error

    def _first_data_row(self, rows: list[Row], header: bool | None) -> int:
        labelled = cells.pauli_letters(rows[-1][1][0])  # then a row that starts so is no header
        for i, (_, row) in enumerate(rows):
            if labelled and not header and len(row) == self._full and cells.pauli_letters(row[0]):
                return i
            filled = [cell for cell in map(cells.clean, row) if cell]
            values = [cells.is_value(c) or c.casefold() in cells.MISSING for c in filled]
            if len(filled) < self._full - 1 or len(row) != self._full:
                if not any(values) or re.search(
                    r"(?i)(?!true|false)\b[^\W\d]{3}", " ".join(filled)
                ):
                    continue  # a title, or a header with no name for the index
            elif header:
                return i + 1
            if header is None and _counts_up(row, [below for _, below in rows[i + 1 :]]):
                return i + 1
            if any(values) or (header is False and len(filled) == self._full):
                return i
        return len(rows)

    def _header(self, above: list[Row], header: bool | None) -> list[str]:
        wide = [(line, row) for line, row in above if len(_trimmed(row)) == self._full > 1]
        if self._delimiter and wide and wide[0] != above[-1]:
            line, row = above[-1]
            raise ValueError(
                f"row {line}, column 1: {row[0]!r} is not data, and row {wide[0][0]} already looks "
                "like the header. Remove one of the two, or start it with #."
            )
        if not above or header is False:
            return []
        names = [cells.clean(cell) for cell in above[-1][1]]
        filled = len(_trimmed(names))
        if self._delimiter and filled > self._full:
            return names  # every row then lacks a cell
        fits = filled == self._full or 1 < filled == self._full - 1
        return names if fits else []

    def _index_width(self, body: list[Row]) -> int:
        if self._full == 1:
            return 0
        first = [cells.clean(row[0]) for _, row in body]
        if any(map(cells.pauli_letters, first)) or (len(first) > 1 and _are_bit_strings(first)):
            return 0  # a pandas Series keeps its labels there
        counted = first in ([str(i + start) for i in range(len(first))] for start in (0, 1))
        if len(_trimmed(self.names)) == self._full:
            return int(self.names[0].casefold() in _INDEX_NAMES or not any(first))
        return int(not any(first) or (counted and len(first) > 3))


def _are_bit_strings(column: list[str]) -> bool:
    return all(map(cells.is_bit_string, column)) and len(set(map(len, column))) == 1


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not line.upper().startswith(("#N/A", "#VALUE", "#REF", "#DIV"))


def _trimmed(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return row[:end]


def _counts_up(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row is the header that pandas writes for unnamed columns."""
    names = [cells.clean(cell) for cell in _trimmed(row)]
    indexed = bool(names) and not names[0]
    numbers = names[indexed:]
    counted = numbers in ([str(i + start) for i in range(len(numbers))] for start in (0, 1))
    distinct = len({other[0] for other in below}) == len(below)  # or a first cell is just missing
    return counted and (len(numbers) > 2 or (indexed and numbers[0] == "0" and distinct))
