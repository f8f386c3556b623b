"""The loss and its gradient as plain functions of the weights, classically or on a device."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pennylane as qp

from pennylane_qbm.circuits.experiment import Estimate, Experiment
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.circuits.tuning import Shallow
from pennylane_qbm.gradients.method import LossMethod
from pennylane_qbm.gradients.spectral import SpectralMethod, SpectrumError
from pennylane_qbm.gradients.variational import Variational
from pennylane_qbm.training.methods import Problem


class Point(NamedTuple):
    """One evaluation. A device gives no loss, and only sampling gives a standard error."""

    gradient: np.ndarray
    loss: float | None = None
    standard_error: np.ndarray | None = None


class Objective:
    """Evaluates a problem, and keeps notes on how."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.notes = problem, dict[str, None]()
        target, bound = problem.target, isinstance(problem.method, Variational)
        if problem.device is None:
            self._exact = problem.exact()
        problem.check_size()
        entropy = target.entropy if problem.device is None else target._device_entropy
        self._entropy, self._ready = entropy or 0.0, False
        self.loss_name = "variational bound" if bound else "relative entropy"
        if entropy is None:
            self.loss_name = "bound on the cross entropy" if bound else "cross entropy"

    def __call__(self, weights: np.ndarray) -> Point:
        if self.problem.device is None:
            evaluation = self._exact(weights)
            return Point(evaluation.gradient(), evaluation.value - self._entropy)
        everything, shots = range(len(weights)), self.problem.shots
        estimate = self._run(
            weights, lambda m, s: m.gradient(s, self.problem.target, everything, shots)
        )
        sampled = shots or estimate.standard_error.any()
        return Point(estimate.value, None, estimate.standard_error if sampled else None)

    def loss(self, weights: np.ndarray) -> tuple[float, float | None]:
        """The loss, and its standard error if there are shots."""
        if self.problem.device is None:
            return self._exact(weights).value - self._entropy, None
        shots = self.problem.shots
        estimate = self._run(weights, lambda m, s: m.value(s, self.problem.target, shots))
        return float(estimate.value), float(estimate.standard_error) if shots else None

    def _run(
        self, weights: np.ndarray, build: Callable[[LossMethod, GibbsState], Experiment]
    ) -> Estimate:
        if not self._ready:
            self.problem, self._ready = self.problem.with_measured_target(), True
        method, device = self.problem.method, self.problem.device
        assert device is not None and isinstance(method, LossMethod)
        with qp.QueuingManager.stop_recording():
            state = GibbsState(weights, self.problem.model, self.problem.preparation)
            try:
                experiment = build(method, state)
            except SpectrumError as refusal:
                experiment = build(self._floored(refusal.floor), state)
        # What a floor lifts changes with every step, and is summed up by the floor's own note.
        self.notes.update(dict.fromkeys(note for note in experiment.notes if "lifted" not in note))
        estimate = device._estimate(experiment, self.problem.shots)
        preparation, error = self.problem.preparation, device.preparation_error
        if isinstance(preparation, Shallow) and error is not None and preparation.is_poor(error):
            self._warn(
                "The variational Gibbs state was poor at times, which biases the gradient.",
                f"Its preparation_error is {float(error.value):.2g} nats, above precision="
                f"{preparation.precision:g}. Give qbm.Shallow more layers or steps.",
            )
        return estimate

    def _warn(self, note: str, detail: str) -> None:
        if note not in self.notes:
            self.notes[note] = None
            warnings.warn(f"{note} {detail}", stacklevel=2)

    def _floored(self, floor: float) -> LossMethod:
        assert isinstance(self.problem.method, SpectralMethod)
        method = replace(self.problem.method, floor=floor)
        note = (
            f"σ_v came too close to singular for the precision, so training went on with "
            f"floor={floor:g}. That biases the loss and its gradient wherever σ_v is below it."
        )
        self.problem = replace(self.problem, method=method)
        self._warn(note, "A looser precision or the l2 penalty avoids this.")
        return method
