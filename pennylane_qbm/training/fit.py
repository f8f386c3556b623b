"""Training in one call."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.data.target import Target
from pennylane_qbm.engines.registry import Method, resolve
from pennylane_qbm.model.qbm import QBM, check_weights, table_of
from pennylane_qbm.results.history import Step
from pennylane_qbm.results.result import Result
from pennylane_qbm.runtime.workers import check_executor
from pennylane_qbm.training.checkpoint import Checkpoint
from pennylane_qbm.training.optimizers import resolve_optimizer
from pennylane_qbm.training.record import Record
from pennylane_qbm.training.restarts import Restarts
from pennylane_qbm.training.rules import Rules
from pennylane_qbm.training.start import Centring


def fit(
    model: QBM,
    target: Target,
    method: str | Method = "exact",
    device: Any = None,
    shots: int | None = None,
    steps: int | None = None,
    optimizer: Any = None,
    weights: Any = None,
    seed: int | None = None,
    progress: bool | None = None,
    *,
    preparation: Any = "exact",
    tolerance: float | None = None,
    l2: float = 0.0,
    l2_off_diagonal: float | None = None,
    max_weight: float | None = None,
    restarts: int = 1,
    callback: Callable[[Step], Any] | None = None,
    loss_every: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
) -> Result:
    """Train ``model`` on ``target``.

    On Ctrl-C the steps done so far are returned. Any other error carries them as ``error.result``.

    Args:
        model: The machine.
        target: The data.
        method: As in :func:`qnode`, like ``device``, ``shots`` and ``preparation``.
        steps: The most steps per start. The default is 2,000, or 300 on a device; with it, sampled
            gradients also stop once their average is lost in their noise.
        optimizer: ``"lbfgs"`` (the default without sampling), ``"adam"`` (the default with it;
            it then ends on the mean of its last steps, once they only follow the noise),
            ``"natural"``, or a first-order PennyLane optimizer, which is copied.
        weights: The start. By default each visible wire gets its mean in the data, and noise
            breaks the hidden units' symmetry.
        seed: Seeds the start, and the shots of a simulator given by name or not at all.
        progress: Whether to show a bar. By default, in a terminal or a notebook.
        tolerance: Stop once no gradient entry exceeds this. The default is 1e-6, or a tenth of the
            method's ``precision``.
        l2: λ in the penalty ½ Σ λ θ_k².
        l2_off_diagonal: λ for the terms that hold an X or a Y. By default, ``l2``.
        max_weight: Keep every weight within ± this.
        restarts: Train from this many starts and return the best.
        callback: Called with each :class:`Step`. Returning True stops training.
        loss_every: On a device, also measure the loss every so many steps. By default it is
            measured once, at the end.
        checkpoint: A file to keep up to date. If it exists, training resumes from it.
        executor: Spreads the restarts, or on a device each batch of circuits. It is not shut down.

    >>> target = qbm.Target.from_counts({"00": 40, "01": 10, "10": 10, "11": 40})
    >>> result = qbm.fit(qbm.QBM.classical(2, 1), target, seed=0)
    >>> print(result.probabilities().round(3))
    [0.4 0.1 0.1 0.4]
    """
    seed = _checks.optional_integer("seed", seed, 0)
    start_seed, shot_seed = np.random.SeedSequence(seed).spawn(2)
    loss, engine = resolve(
        model, target, method, device, shots, preparation, seed=seed, shot_seed=shot_seed
    )
    _check_watchers(progress, callback, executor, restarts)
    objective, centring = engine.objective(loss), Centring(model, loss.source)
    traits = objective.traits
    name, loop = resolve_optimizer(optimizer, traits)
    tolerance = traits.tolerance if tolerance is None else tolerance
    rules = Rules(
        steps=traits.steps if steps is None else _checks.integer("steps", steps, 0),
        tolerance=_checks.positive("tolerance", tolerance, zero=True),
        stop_in_noise=steps is None,
        average=name == "adam",
        penalty=_penalty(model, l2, l2_off_diagonal),
        preconditioner=centring.basis @ centring.basis.T,
        limit=np.inf if max_weight is None else _checks.positive("max_weight", max_weight),
        loss_every=_checks.optional_integer("loss_every", loss_every, 1),
        keep_log=checkpoint is not None,
    )
    records = [
        Record(start) for start in _starts(centring, weights, restarts, start_seed, rules.limit)
    ]

    store = None
    if checkpoint is not None:
        settings = {
            **objective.fingerprint(),
            "optimizer": name,
            "weights": None if weights is None else records[0].start.tolist(),
            "seed": seed,
            "restarts": len(records),
            "l2": rules.penalty.tolist(),
            "max_weight": None if max_weight is None else rules.limit,
        }
        store = Checkpoint(checkpoint, model, settings)
        records = store.restore() or records
        if done := sum(len(record.log) for record in records):
            objective.resume(done)

    with objective.spreading(executor) as for_restarts:
        if callback is not None and for_restarts is not None:
            raise ValueError(
                "callback cannot follow restarts that run on an executor. Leave one out."
            )
        descents = Restarts(objective, loop, rules, records, callback, store, progress)
        return descents.train(for_restarts)


def _check_watchers(progress: Any, callback: Any, executor: Any, restarts: Any) -> None:
    _checks.one_of("progress", progress, (True, False, None))
    _checks.integer("restarts", restarts, 1)
    check_executor(executor)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one Step; got {callback!r}.")


def _penalty(model: QBM, l2: Any, l2_off_diagonal: Any) -> np.ndarray:
    diagonal = other = _checks.positive("l2", l2, zero=True)
    if l2_off_diagonal is not None:
        other = _checks.positive("l2_off_diagonal", l2_off_diagonal, zero=True)
    quantum = [any(word.x for word, _ in sentence) for sentence in table_of(model).sentences]
    return np.where(quantum, other, diagonal)


def _starts(
    centring: Centring, weights: Any, count: int, seed: Any, limit: float
) -> list[np.ndarray]:
    starts = list(centring.starts(count, seed).clip(-limit, limit))
    if weights is not None:
        starts[0] = check_weights(weights, centring.model)
        if abs(starts[0]).max() > limit:
            raise ValueError(
                f"weights must lie within max_weight={limit}; got {abs(starts[0]).max()}."
            )
    return starts
