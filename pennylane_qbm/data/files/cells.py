"""What the text of one cell means."""

import re
from functools import lru_cache

_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_SPARSE = re.compile(r"(?:.*\(1\+0j\)\*)?((?:[XYZ]\(?\d{1,4}\)?[ *@]*)+)", re.ASCII | re.IGNORECASE)


def clean(cell: str) -> str:
    """The cell without blanks, quotes, or the marks with which spreadsheets keep leading zeros."""
    return cell.strip().removeprefix("=").strip("\"'").strip().replace("\u2212", "-")


def number(cell: str) -> float | None:
    """The value of a number, with a decimal point or comma, or of a truth value."""
    text = clean(cell).casefold()
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else _WORDS.get(text)


def scalar(cell: str) -> complex | None:
    """The same, or the value of a complex number as NumPy or MATLAB write it."""
    if (value := number(cell)) is not None or not re.search(r"\d[ij]\)?$", clean(cell)):
        return value
    try:
        return complex(clean(cell).replace("i", "j"))
    except ValueError:
        return None


def is_bit_string(cell: str) -> bool:
    """Whether the cell is two or more characters, all 0 or 1."""
    return len(text := clean(cell)) > 1 and not text.strip("01")


@lru_cache(maxsize=1024)
def is_value(cell: str) -> bool:
    """Whether the cell is data, broken or not, rather than a name."""
    text = clean(cell)
    mostly_bits = 2 * (text.count("0") + text.count("1")) > len(text)
    return scalar(cell) is not None or (mostly_bits and text.isalnum() and text[0].isdigit())


def pauli_letters(cell: str) -> dict[int, str] | None:
    """Wire to letter for a label such as ``XIZ`` or ``X0 Z2``; None if it is not one."""
    text = clean(cell)
    if text and not text.upper().strip("IXYZ"):
        return dict(enumerate(text.upper()))
    if sparse := _SPARSE.fullmatch(text):
        pairs = re.findall(r"([XYZ])\(?(\d+)", sparse[1].upper())
        letters = {int(wire): letter for letter, wire in pairs}
        return letters if len(letters) == len(pairs) else None
    return None
