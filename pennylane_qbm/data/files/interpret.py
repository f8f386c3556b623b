"""Telling what a table holds. This is the last resort, for data in no vendor's format."""

import re

from pennylane_qbm.data.files import labelled, numeric, outcomes, roles
from pennylane_qbm.data.files.delimited import Table
from pennylane_qbm.data.formats import arrays, tags
from pennylane_qbm.data.formats.content import Content
from pennylane_qbm.data.formats.options import Options
from pennylane_qbm.data.formats.shapes import is_dimension
from pennylane_qbm.model.qbm import MAX_WIRES

_BASIS = re.compile(r"(?i:basis)[ :=]+([XYZ]+)\b|\b([XYZ]+)[ -](?i:basis)")


def read_table(table: Table, options: Options) -> Content:
    """The content of a table."""
    if options.transpose:
        return outcomes.read_transposed(table, options)
    if options.columns is None and table.width > MAX_WIRES + 2 and not is_dimension(table.width):
        arrays.check_shape((len(table.sample), table.width), options)
    chosen = options.positions(table.names, table.width)
    used = chosen if options.columns else roles.without_bookkeeping(table, chosen)
    content = (
        numeric.read_parts(table, used, options)
        or labelled.read_under_bases(table, used, options)
        or labelled.read_under_header(table, used, options)
        or labelled.read_photons(table, used, options)
        or labelled.read_expectations(table, used, options)
        or numeric.read_state(table, used, options)
        or outcomes.read(table, roles.assign(table, used, options.kind), options)
    )
    basis = _BASIS.search(table.preamble)
    if basis is None or options.bases is not None or set(basis[1] or basis[2]) == {"Z"}:
        return content
    return tags.attach(content, {"title": basis[1] or basis[2]})
