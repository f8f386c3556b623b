"""Bytes to text, and text to JSON, within limits."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

MAX_BYTES = 2 << 30
MAX_NESTING = 32
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


def check_size(what: str, nbytes: int) -> None:
    """Refuse more than ``MAX_BYTES``."""
    if nbytes > MAX_BYTES:
        raise ValueError(
            f"{what} may take at most {MAX_BYTES >> 30} GiB; it takes {nbytes / 2**30:,.1f}. "
            "Load it yourself, merge equal rows, and use Target.from_counts."
        )


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with ``\\n`` for every kind of line end."""
    check_size("A file", path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    check_size("A file", len(data))
    try:
        text = data.decode(encoding or _sniff(data))
    except LookupError as error:
        raise ValueError(f"encoding must be a codec such as 'cp1252'; got {encoding!r}.") from error
    except UnicodeDecodeError as error:
        if encoding or not error.encoding.startswith("utf-8"):
            raise ValueError(f"The text is not valid {error.encoding}: {error.reason}.") from error
        # The values are ASCII in every legacy code page; only names and titles can differ.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text[:4096]:
        raise ValueError("The file is not text. Save it as CSV, JSON, .npy, .npz or .mat.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _sniff(data: bytes) -> str:
    if marked := [name for mark, name in _MARKS.items() if data.startswith(mark)]:
        return marked[0]
    even, odd = data[:512:2].count(0), data[1:512:2].count(0)
    if max(even, odd) > min(len(data), 512) / 4 and min(even, odd) <= 2:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def parse_json(text: str) -> Any:
    """JSON without repeated keys, nested no deeper than ``MAX_NESTING``."""
    codes = np.frombuffer(re.sub(r"[^][{}]+", "", _STRING.sub("", text)).encode(), np.uint8)
    depth = np.where((codes == ord("[")) | (codes == ord("{")), 1, -1).cumsum().max(initial=0)
    if depth > MAX_NESTING:
        raise ValueError(f"JSON may be nested at most {MAX_NESTING} deep; got {depth}.")
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The file is not valid JSON, or is cut short: {error.msg} at line {error.lineno}, "
            f"column {error.colno}."
        ) from error


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for key, value in pairs:
        if key in merged:
            raise ValueError(f"The JSON key {key!r} comes twice. Merge the two entries.")
        merged[key] = value
    return merged
