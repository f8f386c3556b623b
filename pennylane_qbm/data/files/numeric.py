"""Tables of numbers that make a state: probabilities, amplitudes or a density matrix."""

import numpy as np

from pennylane_qbm.data.files import limits
from pennylane_qbm.data.files.delimited import Table
from pennylane_qbm.data.formats import cells, names, shapes
from pennylane_qbm.data.formats.content import Content
from pennylane_qbm.data.formats.options import Options

_STATES = "probabilities", "states", "density_matrix"


def read_parts(table: Table, used: list[int], options: Options) -> Content | None:
    """Columns that are named as the real and the imaginary part of a state."""
    columns = {table.names[column]: column for column in used} if table.names else {}
    pairs = [[columns[name] for name in pair] for pair in names.complex_pairs(columns).values()]
    if not pairs or options.kind == "samples" or (len(used) > 2 and _are_bits(table, used)):
        return None
    if len(used) > 2:
        raise ValueError(
            f"The table has real and imaginary parts among its columns, {list(columns)!r:.200}. "
            "Only two such columns alone are read, with one row for each amplitude or matrix "
            "entry, in order. For another layout, build the array and pass it to "
            "Target.from_states or Target.from_density_matrix."
        )
    joined = numbers(table, pairs[0]) @ [1, 1j]
    return shapes.state(joined, options.kind or shapes.guess_complex(joined))


def read_state(table: Table, used: list[int], options: Options) -> Content | None:
    """A table that is numbers of a state, and not bits with a slip or a stray column among them."""
    if options.kind in _STATES:
        return shapes.state(numbers(table, used), options.kind)
    if options.kind or table.named(used, names.COUNTS) and len(used) > 1:
        return None
    texts = [[row[column] for column in used] for _, row in table.sample]
    values = {cell: cells.scalar(cell) for row in texts for cell in row}
    fractions = {cell for cell, value in values.items() if value and value != np.round(value.real)}
    if not fractions or not (len(used) == 1 or shapes.is_dimension(len(used))):
        return None
    sample = np.array([[values[cell] or 0 for cell in row] for row in texts])
    fractional = (sample != sample.real.round()).any(axis=0)
    if any(table.mostly(c, _is_label) for c in used):
        return None
    if len(used) > 2 and len(sample) > len(used) and not shapes.has_unit_rows(sample[:1]):
        return None
    if None in values.values() or (sample != sample.real.round()).sum() > 1:
        array = numbers(table, used)  # which names the cell that is no number
        if (kind := shapes.guess(array)) != "samples":
            return shapes.state(array, kind)
        if fractional.all():
            raise ValueError(
                f"The table holds {len(array)}×{len(used)} numbers that are neither bits nor a "
                "state. A density matrix must be square with trace 1. Probabilities must sum to "
                "1, and a state vector must have norm 1. Their number must be a power of two."
            )
    return None


def numbers(table: Table, used: list[int]) -> np.ndarray:
    """These columns as an array, which is complex only if it must be."""
    limits.check_size("A table of numbers", table.size, limits.ANYTHING)

    def number(line: int, row: list[str], column: int) -> complex:
        value = cells.scalar(row[column])
        if value is None or not np.isfinite(value):
            raise table.bad_cell(line, column, row[column], "a number")
        return value

    values = (number(line, row, column) for line, row in table for column in used)
    array = np.fromiter(values, complex).reshape(-1, len(used))
    is_complex = array.imag.any() or any(
        isinstance(cells.scalar(c), complex) for c in table.sample[0][1]
    )
    return array if is_complex else array.real


def _are_bits(table: Table, used: list[int]) -> bool:
    return all(cells.bit(row[column]) is not None for _, row in table.sample for column in used)


def _is_label(cell: str) -> bool:
    return cells.is_bit_string(cell) or not (cells.is_value(cell) or cell.strip().startswith("("))
