"""What a file was found to hold, and the target's data made of it."""

from typing import Any, NamedTuple

import numpy as np

from pennylane_qbm.data import bits, measured, states, tomography
from pennylane_qbm.data.files.options import Options
from pennylane_qbm.data.sources import Rows, Source


class Content(NamedTuple):
    """``data`` is an array, rows with their counts, or a dict of expectations, as ``kind`` says."""

    kind: str
    data: Any

    def source(self, options: Options, bases: list[str] | None) -> Source:
        """The data, with the remaining options applied."""
        kind, data = self
        what, order = f"a file of {kind}", -1 if options.bit_order == "qiskit" else 1
        if options.kind not in (None, kind):
            raise ValueError(f"kind is {options.kind!r}, but the file holds {kind}.")
        if kind == "samples" and bases is not None:
            flipped = [basis[::order] for basis in bases]
            return measured.from_measurements(data[:, ::order], flipped, options.project)
        options.refuse(what, "bases")
        if kind == "expectations":
            values = {word[::order]: value for word, value in data.items()}
            return tomography.from_expectations(values, options.project)
        if kind == "density_matrix":
            options.refuse(what, "bit_order")
            return states.from_matrix("The matrix", data, project=options.project)
        options.refuse(what, "project")
        if kind == "samples":
            return Rows.tally(data[:, ::order])
        if kind == "counts":
            return Rows.tally(data[0][:, ::order], states.non_negative("The counts", data[1]))
        options.refuse(what, "bit_order")
        vector = data.ravel() if 1 in data.shape else data
        if kind == "states":
            return states.from_vectors("The vectors", vector)
        return states.from_probabilities("The probabilities", vector)


def from_array(array: np.ndarray, kind: str | None) -> Content:
    """An array of numbers or bit strings."""
    kind = kind or guess(array)
    if kind in ("counts", "expectations"):
        raise ValueError(f"kind={kind!r} needs a text or JSON file; this is an array.")
    if kind == "samples" and array.ndim == 1 and array.dtype.kind in "biuf":
        array = array[:, None]
    return Content(kind, bits.parse("The array", array) if kind == "samples" else array)


def guess(array: np.ndarray) -> str:
    """The one kind of data that the array can be. Whatever fits none is reported as samples."""
    if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
        return "samples"
    square = array.ndim == 2 and array.shape[0] == array.shape[1] and _is_dimension(len(array))
    if array.dtype.kind in "iu" or (array.dtype.kind == "f" and (array == array.round()).all()):
        if array.ndim == 1:
            raise ValueError(
                'A vector of whole numbers is ambiguous. Pass kind="samples" for the bits of one '
                'wire, or "probabilities" or "states".'
            )
        if square and _could_be_a_state(array):
            raise ValueError(
                f"This square {len(array)}×{len(array)} array of 0 and 1 is ambiguous: its rows "
                'could be samples, or it could be a state. Pass kind="samples" or "density_matrix".'
            )
        return "samples"
    if (array.ndim == 1 or 1 in array.shape) and _is_dimension(array.size):
        positive = array.dtype.kind == "f" and array.min() >= 0
        return "probabilities" if positive and abs(array.sum() - 1) < 1e-3 else "states"
    if array.ndim == 2 and _is_dimension(array.shape[1]):
        if abs(np.linalg.norm(array, axis=1) - 1).max() < 1e-3:
            return "states"
        if square and (array.dtype.kind == "c" or abs(array.trace() - 1) < 0.05):
            return "density_matrix"
    return "samples"


def _is_dimension(size: int) -> bool:
    return size > 1 and not size & (size - 1)


def _could_be_a_state(square: np.ndarray) -> bool:
    """Whether a matrix of 0 and 1 is positive semidefinite: disjoint blocks of ones."""
    if not np.isin(square, (0, 1)).all() or not square.any() or (square != square.T).any():
        return False
    filled = np.flatnonzero(square.any(axis=1))
    return bool(
        square[filled, filled].all()
        and (square[square[filled].argmax(axis=1)] == square[filled]).all()
    )
