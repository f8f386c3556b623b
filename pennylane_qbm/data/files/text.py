"""Bytes to text, and text to JSON, within limits."""

import codecs
import io
import json
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from pennylane_qbm.data.files.limits import open_unpacked, peek

MAX_NESTING = 32
_CHUNK = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # +1 and -1
_NO_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


class Text:
    """The text of an open file. It can be read many times, and need never be held whole.

    Attributes:
        size: The number of bytes.
        start: The first few thousand characters.
    """

    def __init__(self, file: IO[bytes], encoding: str | None = None) -> None:
        self._file, self.size = file, file.seek(0, io.SEEK_END)
        self._encoding, self._errors = encoding or _sniff(peek(file, 512)), "strict"
        try:
            "".encode(self._encoding)
            deque(self._chunks(), maxlen=0)
        except LookupError as error:
            raise ValueError(
                f"encoding must be a codec such as 'cp1252'; got {encoding!r}."
            ) from error
        except UnicodeDecodeError as error:
            if encoding or not error.encoding.startswith("utf-8"):
                raise ValueError(
                    f"The text is not valid {error.encoding}: {error.reason}."
                ) from error
            # The values are ASCII in every legacy code page; only names and titles can differ.
            self._encoding, self._errors = "cp1252", "replace"
        self.start = next(self._chunks(), "")[:4096]
        if "\0" in self.start:
            raise ValueError(
                "The file is not text, nor in the format of NumPy, MATLAB, HDF5 or .xlsx. Save it "
                "as one of those, or as CSV or JSON."
            )

    def read(self) -> str:
        """The whole text, with ``\\n`` for every kind of line end."""
        return "".join(self._chunks()).rstrip("\x1a")

    def lines(self) -> Iterator[str]:
        """Each line, without its end."""
        begun: list[str] = []
        for chunk in self._chunks():
            *whole, rest = chunk.split("\n")
            if whole:
                whole[0], begun = "".join([*begun, whole[0]]), []
                yield from whole
            begun.append(rest)
        yield "".join(begun).rstrip("\x1a")

    def _chunks(self) -> Iterator[str]:
        codec = codecs.getincrementaldecoder(self._encoding)(self._errors)
        decoder = io.IncrementalNewlineDecoder(codec, translate=True)
        for position in range(0, self.size, _CHUNK):
            self._file.seek(position)
            data = self._file.read(_CHUNK)
            data = data if position else data.removeprefix(codecs.BOM_UTF8)
            yield decoder.decode(data, position + _CHUNK >= self.size).replace("\ufeff", "")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with ``\\n`` for every kind of line end."""
    with open_unpacked(path) as file:
        return Text(file, encoding).read()


def _sniff(data: bytes) -> str:
    if marked := [name for mark, name in _MARKS.items() if data.startswith(mark)]:
        return marked[0]
    even, odd = data[:512:2].count(0), data[1:512:2].count(0)
    if max(even, odd) > min(len(data), 512) / 4 and min(even, odd) <= 2:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def parse_json(text: str) -> Any:
    """JSON without repeated keys, nested no deeper than ``MAX_NESTING``."""
    steps = _STRING.sub("", text).encode(errors="replace").translate(_STEPS, _NO_BRACKETS)
    depth = np.frombuffer(steps, np.int8).cumsum(dtype=np.int32).max(initial=0)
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
