"""Numbers that say that they are approximate, and by how much."""

from typing import Any

import numpy as np


class Approximate(float):
    """A float with an estimate of its ``error``, and a ``note`` on where that comes from."""

    error: float
    note: str

    def __new__(cls, value: float, error: float = 0.0, note: str = "") -> "Approximate":
        number = super().__new__(cls, value)
        number.error, number.note = float(error), note
        return number

    def __repr__(self) -> str:
        return f"{float(self):.6g} ± {self.error:.2g}"


class ApproximateArray(np.ndarray):
    """An array with an estimate of each entry's ``error``, and a ``note`` on where it comes from.

    Whatever is computed from it is a plain array, since the error would no longer hold.
    """

    error: Any = None
    note = ""

    def __new__(cls, values: Any, error: Any, note: str) -> "ApproximateArray":
        array = np.asarray(values).view(cls)
        array.error, array.note = np.broadcast_to(error, array.shape), note
        return array

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            return np.asarray, (np.asarray(self),)
        return type(self), (np.asarray(self), self.error, self.note)

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        """The same numbers in another type, with their error."""
        converted = np.asarray(self).astype(*args, **kwargs)
        return converted if self.error is None else type(self)(converted, self.error, self.note)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __repr__(self) -> str:
        error = "" if self.error is None else f" ± {np.max(self.error, initial=0):.2g}"
        return f"{np.asarray(self)!r}{error}"
