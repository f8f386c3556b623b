"""Recognising a library's data without importing the library."""

from collections.abc import Mapping
from typing import Any


def is_a(data: Any, package: str, *classes: str) -> bool:
    """Whether ``data`` is an instance of one of these classes of that package."""
    return any(
        base.__name__ in classes and base.__module__.partition(".")[0] == package
        for base in type(data).__mro__
    )


def has(data: Any, *entries: str) -> bool:
    """Whether ``data`` is a document with all these entries."""
    return isinstance(data, Mapping) and all(entry in data for entry in entries)
