"""The parts of which the loss is a sum."""

import abc
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pennylane_qbm.states.stack import StackForm

# States on the visible wires of some of a piece's patches, each after the place of its patch.
Surroundings = Iterable[tuple[np.ndarray, np.ndarray]]


class Part(NamedTuple):
    """A piece's loss, its slope in each coefficient, and the worst rounding error of a patch."""

    value: float
    slopes: np.ndarray | None
    rounding: float = 0.0


class Piece(abc.ABC):
    """Some of the loss, with all the data that it needs, so that a worker can hold it.

    Attributes:
        indices: The words whose coefficients it takes, in the shape in which it takes them.
        work: Roughly the arithmetic of one evaluation.
    """

    indices: np.ndarray
    work: float

    @abc.abstractmethod
    def __call__(self, coefficients: np.ndarray, with_slopes: bool) -> Part:
        """The loss at these coefficients."""


class MatrixPiece(Piece):
    """Patches of one kind, whose Gibbs states are diagonalised together.

    Attributes:
        members: The place of each patch in the layout.
    """

    def __init__(self, form: StackForm, members: np.ndarray, indices: np.ndarray) -> None:
        self.form, self.members, self.indices = form, members, indices
        self.work = form.work * len(members)

    @abc.abstractmethod
    def bias(self, coefficients: np.ndarray, surroundings: Surroundings) -> np.ndarray:
        """The slopes that the patches would have, summed over each of these states as the data."""
