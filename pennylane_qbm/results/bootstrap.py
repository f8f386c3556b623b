"""Error bars from training again on resampled data."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.circuits.experiment import Estimate
from pennylane_qbm.data.target import Target
from pennylane_qbm.runtime.workers import check_executor


class Refitting(Protocol):
    """A fit that can be done again on a resample of its data."""

    @property
    def training(self) -> Target | None:
        """The data."""

    @property
    def runs_circuits(self) -> bool:
        """Whether it uses a device, whose one budget must cover every repeat."""

    def __call__(self, seed: int, executor: Executor | None = None) -> tuple[np.ndarray, Target]:
        """The weights learnt from one resample, and that resample."""


def bootstrap(
    result: Any, refit: Refitting | None, statistic: Any, repeats: Any, seed: Any, executor: Any
) -> Estimate:
    """See ``Result.bootstrap``."""
    repeats, seed = (
        _checks.integer("repeats", repeats, 2),
        _checks.optional_integer("seed", seed, 0),
    )
    check_executor(executor)
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function of a Result; got {statistic!r:.80}.")
    if refit is None or refit.training is None:
        raise ValueError(
            "bootstrap needs a result that fit has just trained on data, since it trains again. "
            "Call fit with weights=result.weights, and use the result of that."
        )

    def measure(trained: Any) -> np.ndarray:
        value = trained.weights if statistic is None else statistic(trained)
        return _checks.finite_array("What statistic returns", value, real=True)

    value, seeds = measure(result), np.random.SeedSequence(seed).generate_state(repeats).tolist()
    if executor is None or refit.runs_circuits:
        fits: Iterable[tuple[np.ndarray, Target]] = (refit(seed, executor) for seed in seeds)
    else:
        fits = executor.map(refit, seeds)
    values = [measure(replace(result, weights=weights, target=data)) for weights, data in fits]
    note = f"The standard error is the scatter over {repeats} resamples of the data."
    return Estimate(value, np.asarray(np.std(values, axis=0, ddof=1)), (note,))
