"""L-BFGS that can do without the loss.

A device gives gradients but no loss. A line search needs only changes in the loss, and the
trapezoidal rule on the gradients gives those at no cost in circuits. SciPy's L-BFGS-B insists on
values, takes no preconditioner, and wakes a second pool of BLAS threads that competes with NumPy's.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pennylane_qbm.training.descent import Descent, free
from pennylane_qbm.training.objective import Point

_MEMORY = 40
_DECREASE, _FLATTENING = 1e-4, 0.9  # Wolfe's conditions
_LONGEST = 4.0  # the most that a first trial moves any weight


class _Trial(NamedTuple):
    length: float
    weights: np.ndarray
    point: Point
    change: float  # in the loss, since the start of the line


def lbfgs(descent: Descent) -> None:
    """Descend until the descent says to stop, or no step lowers the loss."""
    current = descent.evaluate(descent.weights)
    pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)
    while True:
        descent.check(current)
        movable = free(descent, current)
        direction = -_solve(pairs, descent.precondition, current.gradient * movable, movable)
        if (trial := _search(descent, current, direction)) is None:
            if not pairs:
                return
            pairs.clear()
            continue
        step, change = trial.weights - descent.weights, trial.point.gradient - current.gradient
        descent.advance(current, trial.weights)
        current, change = trial.point, change * movable
        if step @ change > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
            pairs.append((step, change))


def _solve(
    pairs: deque, precondition: Callable, gradient: np.ndarray, movable: np.ndarray
) -> np.ndarray:
    """The two-loop recursion, as two triangular systems."""
    if not pairs:
        vector = precondition(gradient) * movable
        return vector / max(1.0, np.linalg.norm(vector))
    steps, changes = np.array(pairs).swapaxes(0, 1)
    overlaps = np.triu(steps @ changes.T)
    first = np.linalg.solve(overlaps, steps @ gradient)
    scale = overlaps[-1, -1] / (changes[-1] @ precondition(changes[-1]))
    vector = scale * precondition((gradient - first @ changes) * movable) * movable
    second = np.linalg.solve(overlaps.T, overlaps.diagonal() * first - changes @ vector)
    return (vector + second @ steps) * movable


def _search(descent: Descent, start: Point, direction: np.ndarray) -> _Trial | None:
    """A point along the direction that lowers the loss, and flattens it if one is found soon."""
    origin, slope = descent.weights, start.gradient @ direction
    low, high = _Trial(0.0, origin, start, 0.0), None
    length = min(1.0, _LONGEST / max(abs(direction).max(), 1e-300))
    for _ in range(6 if start.loss is None else 20) if slope < 0 else ():
        weights = (aim := origin + length * direction).clip(-descent.limit, descent.limit)
        point = descent.evaluate(weights)
        change = low.change + (low.point.gradient + point.gradient) @ (weights - low.weights) / 2
        if start.loss is not None and point.loss is not None:
            resolved = abs(point.loss - start.loss) > 1e-13 * (1 + abs(start.loss))
            change = point.loss - start.loss if resolved else change
        trial = _Trial(length, weights, point, change)
        if not change < min(low.change, _DECREASE * start.gradient @ (weights - origin)):
            high = trial
        elif point.gradient @ direction >= _FLATTENING * slope or (aim != weights).any():
            return trial
        else:
            low = trial
        length = 3 * length if high is None else _interpolate(low, high, direction)
    return low if low.length else None


def _interpolate(low: _Trial, high: _Trial, direction: np.ndarray) -> float:
    """The minimum of the parabola through both, kept away from the ends."""
    span = high.length - low.length
    drop = -(low.point.gradient @ direction) * span
    return low.length + span * np.clip(
        drop / max(2 * (high.change - low.change + drop), 1e-300), 0.1, 0.6
    )
