"""One descent from one start: its penalty, its stopping rule and its record."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from pennylane_qbm.exact.metric import metric
from pennylane_qbm.gradients.variational import Variational
from pennylane_qbm.training.descent import free
from pennylane_qbm.training.history import Step
from pennylane_qbm.training.objective import Objective, Point
from pennylane_qbm.training.optimizers import Optimizer

_WINDOW = 50  # steps over which a sampled gradient must average to less than its noise


@dataclass(frozen=True)
class Rules:
    """How to descend, and when to stop."""

    optimizer: Optimizer
    steps: int
    tolerance: float
    stop_in_noise: bool
    average: bool
    penalty: np.ndarray
    preconditioner: scipy.sparse.csr_array
    limit: float
    loss_every: int | None
    keep_log: bool

    def penalty_at(self, weights: np.ndarray) -> float:
        """½ Σ λ_k θ_k²."""
        return float(self.penalty @ weights**2 / 2)


@dataclass
class Run:
    """The record of one descent.

    ``log`` holds every evaluation, under a checksum of its weights. Optimizers are deterministic,
    so replaying it brings any of them back to its state without evaluating anything.
    """

    start: np.ndarray
    log: list[tuple[float, Point]] = field(default_factory=list)
    measured: dict[int, float] = field(default_factory=dict)  # losses from a device, by step
    history: list[Step] = field(default_factory=list)
    status: str = "unfinished"
    loss: float | None = None
    loss_error: float | None = None

    def __post_init__(self) -> None:
        self.weights = self.start


class _Finished(Exception):
    """Ends an optimizer's loop. The argument is the status."""


class Walker:
    """Carries a run forward: the :class:`~.descent.Descent` that optimizers are given.

    ``on_step(step, replayed)`` is called after each step, and may return True to stop.
    """

    def __init__(
        self,
        run: Run,
        objective: Objective,
        rules: Rules,
        on_step: Callable[..., Any] | None = None,
    ) -> None:
        self.run, self.objective, self.rules, self.on_step = run, objective, rules, on_step
        self.limit = rules.limit
        self._evaluations, self._replayed = 0, len(run.log)
        self._recent: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._on_device = objective.problem.device is not None

    @property
    def weights(self) -> np.ndarray:
        """The weights reached so far."""
        return self.run.weights

    def walk(self) -> Run:
        """Descend until a rule says to stop, then evaluate the loss once."""
        try:
            if not self.rules.steps:
                raise _Finished("step limit")
            self.rules.optimizer(self)
            status = "stalled"
        except _Finished as finished:
            status = finished.args[0]
        if self.rules.average:
            self._average()
        self.run.loss, self.run.loss_error = self.objective.loss(self.weights)
        self.run.status = status
        return self.run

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
            logged, point = self.run.log[self._evaluations]
            if np.isclose(logged, checksum, rtol=1e-6, atol=1e-6):
                return point
            del self.run.log[self._evaluations :]  # rounding has led the replay elsewhere
            self._replayed = self._evaluations
        self.run.log.append((checksum, point := self.objective(weights)))
        return point

    def metric(self, weights: np.ndarray) -> np.ndarray:
        """The metric of σ_v; under the bound, whose curvature is that of log Z, the metric of σ."""
        problem = self.objective.problem
        joint = isinstance(problem.method, Variational)
        return metric(problem.model, weights, joint=joint) + np.diag(self.rules.penalty)

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient taken in centred coordinates."""
        return self.rules.preconditioner @ gradient

    def check(self, point: Point) -> None:
        """Stop if the gradient has vanished, leaving aside what pushes against ``max_weight``."""
        gradient = point.gradient * free(self, point)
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
                self.run.weights = np.mean([entry[0] for entry in self._recent[-count:]], axis=0)
                return

    def advance(self, point: Point, weights: np.ndarray) -> None:
        """Record a step."""
        index, every = len(self.run.history), self.rules.loss_every
        replayed = self._evaluations <= self._replayed
        loss = None if point.loss is None else point.loss - self.rules.penalty_at(self.weights)
        if loss is None and every and index % every == 0:
            if index not in self.run.measured and not replayed:
                self.run.measured[index] = self.objective.loss(self.weights)[0]
            loss = self.run.measured.get(index)
        size = float(abs(point.gradient).max())
        record = partial(Step, index, loss, size, point.standard_error)
        step = record(self.weights.copy())
        self.run.history.append(step if self._on_device else record())
        self.run.weights = weights
        if self.on_step is not None and self.on_step(step, replayed):
            raise _Finished("stopped by callback")
        if index + 1 >= self.rules.steps:
            raise _Finished("step limit")
