"""What an optimizer is given to work on."""

from typing import Protocol

import numpy as np

from pennylane_qbm.training.objective import Point


class Descent(Protocol):
    """What an optimizer works on. ``advance`` raises once training should end."""

    limit: float  # on the size of each weight

    @property
    def weights(self) -> np.ndarray:
        """The weights reached so far."""

    def evaluate(self, weights: np.ndarray) -> Point:
        """The penalised loss and gradient."""

    def check(self, point: Point) -> None:
        """Raise if ``point``, that of the current weights, meets the stopping rule."""

    def advance(self, point: Point, weights: np.ndarray) -> None:
        """Record a step that began with ``point`` and ended at ``weights``."""

    def metric(self, weights: np.ndarray) -> np.ndarray:
        """The curvature model, penalty included."""

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        """A cheap, fixed guess at the inverse curvature, applied to a gradient."""


def free(descent: Descent, point: Point) -> np.ndarray:
    """Which weights are not being pushed against the limit."""
    return (abs(descent.weights) < descent.limit) | (descent.weights * point.gradient > 0)
