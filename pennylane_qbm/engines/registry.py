"""From the arguments of ``fit`` and ``qnode`` to a loss and an engine."""

from typing import Any

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.circuits.preparations.registry import resolve_preparation
from pennylane_qbm.data.target import Target, check_target
from pennylane_qbm.engines.base import ClassicalMethod, Engine, Request
from pennylane_qbm.engines.circuits import CircuitEngine
from pennylane_qbm.engines.exact import Exact, ExactEngine
from pennylane_qbm.estimators.base import LossEstimator
from pennylane_qbm.estimators.registry import ESTIMATORS
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.model.qbm import QBM, check_model

Method = ClassicalMethod | LossEstimator

# A new classical engine is added here, and nowhere else.
_CLASSICAL: tuple[type[ClassicalMethod], ...] = (Exact,)

METHODS: dict[str, type[Method]] = {
    **{kind.name: kind for kind in _CLASSICAL},
    **{name: kind for name, (kind, _) in ESTIMATORS.items()},
}


def resolve(
    model: QBM,
    target: Target,
    method: Any,
    device: Any,
    shots: Any,
    preparation: Any,
    *,
    seed: int | None = None,
    shot_seed: int | np.random.SeedSequence | None = None,
) -> tuple[Loss, Engine]:
    """Check the arguments against each other. The seeds are those of a :class:`Request`."""
    check_model(model)
    check_target(target, model)
    if not isinstance(method, Method):
        _checks.one_of("method, unless it is an object such as qbm.LCU(),", method, METHODS)
        method = METHODS[method]()
    loss = method.default_loss(target)
    loss.check(model)
    preparation = resolve_preparation(preparation)
    shots = _checks.optional_integer("shots", shots, 1)
    return loss, _engine(Request(model, method, device, shots, preparation, seed, shot_seed))


def _engine(request: Request) -> Engine:
    method, for_circuits = request.method, request.circuit_arguments()
    if isinstance(method, LossEstimator):
        wanted = method.needs_circuits or for_circuits or request.device is not None
        return CircuitEngine(request) if wanted else ExactEngine(request)
    if for_circuits:
        raise ValueError(
            f'method="{method.name}" is classical and runs no circuits, so it takes no '
            f'{for_circuits[0]}. Leave it out, or use method="variational", "resolvent" or "lcu".'
        )
    return method.engine(request)
