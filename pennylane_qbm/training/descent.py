"""One descent from one start: its penalty, its stopping rule and its record."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pennylane_qbm.engines.base import Objective, Point
from pennylane_qbm.results.history import Step
from pennylane_qbm.training.record import Record
from pennylane_qbm.training.rules import Rules

_WINDOW = 50  # steps over which a sampled gradient must average to less than its noise


class _Finished(Exception):
    """Ends an optimizer's loop. The argument is the status."""


class Descent:
    """What an optimizer works on. ``check`` and ``advance`` raise once training should end.

    ``on_step(step, replayed)`` is called after each step, and may return True to stop.
    """

    def __init__(
        self,
        record: Record,
        objective: Objective,
        rules: Rules,
        on_step: Callable[..., Any] | None = None,
    ) -> None:
        self.record, self.objective, self.rules, self.on_step = record, objective, rules, on_step
        self.limit = rules.limit
        self._evaluations, self._replayed = 0, len(record.log)
        self._recent: list[tuple[np.ndarray, np.ndarray, float]] = []

    @property
    def weights(self) -> np.ndarray:
        """The weights reached so far."""
        return self.record.weights

    def follow(self, optimizer: Callable[["Descent"], None]) -> Record:
        """Descend until a rule says to stop, then evaluate the loss once."""
        try:
            if not self.rules.steps:
                raise _Finished("step limit")
            optimizer(self)
            status = "stalled"
        except _Finished as finished:
            status = finished.args[0]
        if self.rules.average:
            self._average()
        self.record.loss, self.record.loss_error = self.objective.value(self.weights)
        self.record.status = status
        return self.record

    def evaluate(self, weights: np.ndarray) -> Point:
        """The penalised loss and gradient."""
        point = self._logged(weights) if self.rules.keep_log else self.objective(weights)
        self._evaluations += 1
        loss = None if point.loss is None else point.loss + self.rules.penalty_at(weights)
        return Point(point.gradient + self.rules.penalty * weights, loss, point.standard_error)

    def _logged(self, weights: np.ndarray) -> Point:
        """The evaluation from the log while there is one to replay, and then a new one."""
        checksum = float(np.cos(np.arange(len(weights))) @ weights)
        if self._evaluations < self._replayed:
            logged, point = self.record.log[self._evaluations]
            if np.isclose(logged, checksum, rtol=1e-6, atol=1e-6):
                return point
            del self.record.log[self._evaluations :]  # rounding has led the replay elsewhere
            self._replayed = self._evaluations
        self.record.log.append((checksum, point := self.objective(weights)))
        return point

    def metric(self, weights: np.ndarray) -> np.ndarray:
        """The curvature model, penalty included."""
        return self.objective.metric(weights) + np.diag(self.rules.penalty)

    def movable(self, point: Point) -> np.ndarray:
        """Which weights are not being pushed against the limit."""
        return (abs(self.weights) < self.limit) | (self.weights * point.gradient > 0)

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient taken in centred coordinates."""
        return self.rules.preconditioner @ gradient

    def check(self, point: Point) -> None:
        """Stop if the gradient has vanished, leaving aside what pushes against ``max_weight``."""
        gradient = point.gradient * self.movable(point)
        if point.standard_error is None:
            if abs(gradient).max() <= self.rules.tolerance:
                raise _Finished("converged")
            return
        entry = self.weights, gradient, float(np.mean(point.standard_error**2))
        self._recent = [*self._recent[1 - _WINDOW :], entry]
        if len(self._recent) == _WINDOW:
            drift, noise = self._drift(_WINDOW)
            in_noise = self.rules.stop_in_noise and np.mean(drift**2) <= 0.25 * noise
            if in_noise or abs(drift).max() <= self.rules.tolerance:
                raise _Finished("converged")

    def _drift(self, count: int) -> tuple[np.ndarray, float]:
        """The mean of the last sampled gradients, and the variance that shots give its entries."""
        _, gradients, variances = zip(*self._recent[-count:], strict=True)
        return np.mean(gradients, axis=0), float(np.mean(variances)) / count

    def _average(self) -> None:
        """End on the mean of the last weights, as far back as their gradients average to noise."""
        for count in range(len(self._recent) * 3 // 4, 3, -1):
            drift, noise = self._drift(count)
            if np.mean(drift**2) <= 2 * noise:
                self.record.weights = np.mean([entry[0] for entry in self._recent[-count:]], axis=0)
                return

    def advance(self, point: Point, weights: np.ndarray) -> None:
        """Record a step that began with ``point`` and ended at ``weights``."""
        index, every = len(self.record.history), self.rules.loss_every
        replayed = self._evaluations <= self._replayed
        loss = None if point.loss is None else point.loss - self.rules.penalty_at(self.weights)
        if loss is None and every and index % every == 0:
            if index not in self.record.measured and not replayed:
                self.record.measured[index] = self.objective.value(self.weights)[0]
            loss = self.record.measured.get(index)
        size = float(abs(point.gradient).max())
        make_step = partial(Step, index, loss, size, point.standard_error)
        step = make_step(self.weights.copy())
        self.record.history.append(step if self.objective.traits.is_costly else make_step())
        self.record.weights = weights
        if self.on_step is not None and self.on_step(step, replayed):
            raise _Finished("stopped by callback")
        if index + 1 >= self.rules.steps:
            raise _Finished("step limit")
