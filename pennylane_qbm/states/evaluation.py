"""Functions from weights to a value whose gradient may follow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Evaluation(NamedTuple):
    """A value, and a function that finishes the work for its gradient."""

    value: float
    gradient: Callable[[], np.ndarray]

    def plus(self, other: "Evaluation") -> "Evaluation":
        """The sum of the two."""
        return Evaluation(self.value + other.value, lambda: self.gradient() + other.gradient())


Differentiable = Callable[[np.ndarray], Evaluation]
