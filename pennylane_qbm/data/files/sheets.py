"""Excel workbooks. A sheet is read as any other table is."""

import zipfile
from contextlib import closing
from typing import IO

from pennylane_qbm.data.files.archives import import_extra
from pennylane_qbm.data.files.delimited import Table
from pennylane_qbm.data.files.limits import check_size
from pennylane_qbm.data.formats.options import Options


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether the archive is a .xlsx file."""
    return "xl/workbook.xml" in archive.namelist()


def read(file: IO[bytes], archive: zipfile.ZipFile, options: Options) -> Table:
    """The sheet that ``key`` names, or the only one that is not empty. No formula is evaluated."""
    check_size("A workbook", sum(member.file_size for member in archive.infolist()))
    openpyxl = import_extra("openpyxl", ".xlsx files")
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        filled = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs write a wrong size
            if any(cell is not None for row in sheet.values for cell in row):
                filled[sheet.title] = sheet
        if not filled:
            raise ValueError("The workbook holds no rows.")
        key = next(iter(filled)) if options.key is None and len(filled) == 1 else options.key
        if key not in filled:
            raise ValueError(f"key must be one of the sheets, {list(filled)!r:.300}; got {key!r}.")
        width = max(map(len, filled[key].values))
        rows = ((*row, *[None] * (width - len(row))) for row in filled[key].values)
        return Table.of_rows(rows, options.header)
