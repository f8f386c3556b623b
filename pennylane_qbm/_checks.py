"""Argument checks and error types shared by every layer."""

import math
import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np


class TooLargeError(MemoryError, ValueError):
    """A computation would not fit in this machine's memory. Nothing was allocated."""


class AccuracyWarning(RuntimeWarning):
    """A number may be less accurate than promised. The message gives the cause."""


def positive(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> float:
    """Return ``value`` as a float, provided it lies in (0, below), or is an allowed 0."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not (0 < value < below or (zero and value == 0)):
        rule = "at least 0" if zero else "above 0"
        limit = f" and below {below:g}" if below < math.inf else ""
        raise ValueError(f"{name} must be a finite number {rule}{limit}; got {value!r}.")
    return float(value)


def real(name: str, value: Any) -> float:
    """Return ``value`` as a float, provided it is one finite real number."""
    if (array := finite_array(name, value, real=True)).ndim:
        raise ValueError(f"{name} must be one number; got shape {array.shape}.")
    return float(array)


def precision(value: Any) -> None:
    """Check a ``precision`` option."""
    if positive("precision", value, below=1) < 1e-9:
        raise ValueError(
            f'precision must be at least 1e-9; got {value}. For more, use method="exact".'
        )


def wires(name: str, value: Any, count: int, outside: Collection[Any] = ()) -> list[Any]:
    """Return ``value`` as a list, provided it is ``count`` distinct wires that are not taken."""
    labels = [value] if isinstance(value, str | int) else list(value)
    if len(labels) != count or len(set(labels) - set(outside)) != count:
        taken = f" outside {list(outside)}" if len(outside) else ""
        raise ValueError(f"{name} must be {count} distinct wires{taken}; got {labels}.")
    return labels


def integer(name: str, value: Any, minimum: int) -> int:
    """Return ``value`` as an int, provided it is a whole number of at least ``minimum``."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def optional_integer(name: str, value: Any, minimum: int) -> int | None:
    """The same, for an argument that may be None."""
    return None if value is None else integer(name, value, minimum)


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    """Check that ``value`` is among ``choices``."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def instance(name: str, value: Any, kind: type, remedy: str) -> None:
    """Check that ``value`` is a ``kind``."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}; got {type(value).__name__}. {remedy}")


def finite_array(name: str, value: Any, *, real: bool = False) -> np.ndarray:
    """Return a float64 or complex128 copy of ``value``, whose entries must all be finite."""
    try:
        array = np.array(value.detach().cpu().numpy() if hasattr(value, "detach") else value)
    except ValueError as error:
        raise ValueError(
            f"{name} must be a rectangular array; its rows differ in length."
        ) from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers; got {value!r:.80}.")
    if not np.isfinite(array).all():
        index = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]]
        raise ValueError(
            f"{name} must be finite; got {np.atleast_1d(array)[tuple(index)]} at index {index}."
        )
    if not np.iscomplexobj(array) or not array.imag.any():
        return array.real.astype(float)
    if real:
        raise ValueError(f"{name} must be real; got {array[array.imag != 0].flat[0]}.")
    return array.astype(complex)


def _memory() -> int:
    """The bytes this process may use: the machine's, or its container's where that is less."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        return 16 << 30
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


MEMORY = _memory()


def _size(nbytes: int) -> str:
    if nbytes < 10**15:
        return f"{nbytes / 1e9:,.1f} GB"
    return f"10^{math.log10(nbytes) - 9:.0f} GB"


def require_memory(what: str, nbytes: int, remedy: str) -> None:
    """Refuse work that needs more memory than there is."""
    if nbytes > MEMORY:
        raise TooLargeError(
            f"{what} would need about {_size(nbytes)} of memory; this machine has "
            f"{_size(MEMORY)}. {remedy}"
        )
