"""Carrying out the runs of a fit: progress, callbacks, checkpoints, workers and interruptions."""

import sys
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from tqdm import tqdm

from pennylane_qbm.training.checkpoint import Checkpoint
from pennylane_qbm.training.history import Step
from pennylane_qbm.training.methods import Problem
from pennylane_qbm.training.objective import Objective
from pennylane_qbm.training.result import Result
from pennylane_qbm.training.run import Rules, Run, Walker


@dataclass
class Session:
    """The runs of one fit, and all that watches them."""

    objective: Objective
    rules: Rules
    runs: list[Run]
    callback: Callable[[Step], Any] | None
    checkpoint: Checkpoint | None
    progress: bool | None

    def __post_init__(self) -> None:
        self._problem = self.objective.problem

    def train(self, executor: Executor | None) -> Result:
        """Finish every run. What was done survives Ctrl-C, and travels with any other error."""
        try:
            try:
                self._save(now=not any(run.log for run in self.runs))
                self._spread(executor) if executor else self._walk()
            except KeyboardInterrupt:
                self._settle("interrupted")
            self._save(now=True)
        except Exception as error:
            self._settle("unfinished")
            with suppress(OSError):  # the first error is the one to report
                self._save(now=True)
            error.result = result = self.result()  # type: ignore[attr-defined]
            if steps := len(result.history):
                error.add_note(f"The {steps} steps done so far are in this error's .result.")
            raise
        return self.result()

    def _walk(self) -> None:
        for run in self.runs:
            with self._bar(self.rules.steps, "step") as bar:
                Walker(run, self.objective, self.rules, partial(self._on_step, bar)).walk()
            if run.status == "stopped by callback":
                return

    def _spread(self, executor: Executor) -> None:
        futures = [
            executor.submit(_walk_alone, run, self._problem, self.rules) for run in self.runs
        ]
        try:
            with self._bar(len(futures), "restart") as bar:
                for i, future in enumerate(futures):
                    self.runs[i] = future.result()
                    self._save(now=True)
                    if bar is not None:
                        bar.update()
        finally:
            for future in futures:
                future.cancel()

    def _on_step(self, bar: tqdm | None, step: Step, replayed: bool) -> bool:
        if bar is not None:
            shown = {} if step.loss is None else {"loss": f"{step.loss:.5g}"}
            bar.set_postfix({**shown, "gradient": f"{step.gradient_norm:.1e}"}, refresh=False)
            bar.update()
        if replayed:
            return False
        self._save(now=self._problem.device is not None)
        return self.callback is not None and _is_true(self.callback(step))

    def _bar(self, total: int, unit: str) -> AbstractContextManager[tqdm | None]:
        watched = getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules
        if self.progress:
            return tqdm(total=total, unit=unit)
        if self.progress is None and watched:
            return tqdm(total=total, unit=unit, delay=1, leave=False)
        return nullcontext()

    def _settle(self, status: str) -> None:
        """Close the runs that were cut short. No more circuits are run for them."""
        for run in self.runs:
            if status == "interrupted" or run.loss is None:
                run.status = status
            if run.loss is None and run.history and self._problem.device is None:
                run.loss = self.objective.loss(run.weights)[0]

    def _save(self, *, now: bool) -> None:
        if self.checkpoint is not None and (now or any(run.history for run in self.runs)):
            self.checkpoint.save(self.result, self.runs, now=now)

    def result(self) -> Result:
        """The best run so far, by its penalised loss."""

        def rank(run: Run) -> tuple[bool, float]:
            if run.loss is None:
                return True, -len(run.history)
            return False, run.loss + self.rules.penalty_at(run.weights)

        best = min(self.runs, key=rank)
        stopped = any(run.status == "stopped by callback" for run in self.runs)
        return Result(
            self._problem.model,
            best.weights,
            loss=best.loss,
            loss_error=best.loss_error,
            loss_name=self.objective.loss_name,
            history=tuple(best.history),
            status="stopped by callback" if stopped else best.status,
            method=repr(self.objective.problem.method),
            notes=tuple(self.objective.notes),
            target=self._problem.target,
        )


def _walk_alone(run: Run, problem: Problem, rules: Rules) -> Run:
    return Walker(run, Objective(problem), rules).walk()


def _is_true(answer: Any) -> bool:
    """Only a truth value stops training, not whatever a logging call happens to return."""
    return answer is True or (getattr(answer, "dtype", None) == "bool" and bool(answer))
