"""JSON, the objects that Qiskit encodes in it, and dicts as Python prints them.

Python's notation is rewritten as JSON by replacing text. Nothing is evaluated.
"""

import base64
import binascii
import io
import re
import zlib
from typing import Any

from pennylane_qbm.data.files import limits
from pennylane_qbm.data.files.archives import read_npy
from pennylane_qbm.data.files.text import Text, parse_json

_START = re.compile(r"""\s*(\{|Counter\(|\[\s*([\[{"']|[\d.e+-]+\s*,))""")
_PYTHON = re.compile(r"""\s*(Counter\(|[\[{\s]*('|np\.|Counter\(|\([\d,\s]+\)\s*:|\d+\s*:))""")
_REWRITES = (
    (r"\b(?:np\.\w+|array|tensor)\(('?[\w.+-]+'?)(?:, \w+=\w+)*\)", r"\1"),
    (r"\bCounter\((\{[^{}]*\})\)", r"\1"),
    (r"'", '"'),
    (r"(?<=[{,])(\s*)(\([\d,\s]+\)|\d+)(?=\s*:)", r'\1"\2"'),
)


def is_document(text: Text, suffixes: list[str]) -> bool:
    """Whether the text is JSON or Python's notation, rather than a table."""
    return bool({".json", ".jsonl"} & set(suffixes) or _START.match(text.start))


def parse(text: Text, suffixes: list[str]) -> Any:
    """The document as dicts, lists, numbers and arrays."""
    limits.check_size("JSON", text.size, limits.ANYTHING)
    source = text.read()
    if ".jsonl" in suffixes:
        source = "[" + ",\n".join(filter(str.strip, source.split("\n"))) + "]"
    if _PYTHON.match(source):
        for pattern, replacement in _REWRITES:
            source = re.sub(pattern, replacement, source)
    document = parse_json(source)
    return _Decoder().decode(document) if '"__type__"' in source else document


class _Decoder:
    """Undoes Qiskit's ``RuntimeEncoder``. All its compressed arrays share one limit of size."""

    def __init__(self) -> None:
        self._unpacked = 0

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(entry) for entry in node]
        if not isinstance(node, dict):
            return node
        if "__type__" not in node or "__value__" not in node:
            return {name: self.decode(entry) for name, entry in node.items()}
        kind, value = node["__type__"], self.decode(node["__value__"])
        if kind == "ndarray" and isinstance(value, str):
            return read_npy(io.BytesIO(self._unpack(value)))
        if kind == "settings":
            return {"__class__": node.get("__class__"), **value}
        return complex(*value) if kind == "complex" else value

    def _unpack(self, text: str) -> bytes:
        try:
            room = limits.MAX_BYTES - self._unpacked
            data = zlib.decompressobj().decompress(base64.b64decode(text), room + 1)
        except (binascii.Error, zlib.error) as error:
            raise ValueError(f"An encoded array is damaged: {error}.") from error
        self._unpacked += len(data)
        limits.check_size("The encoded arrays", self._unpacked)
        return data
