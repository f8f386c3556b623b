"""The method and its options."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.data.target import Target
from pennylane_qbm.engines.base import ClassicalMethod, Engine, Objective, Request
from pennylane_qbm.engines.monte_carlo.losses import OwnLoss
from pennylane_qbm.engines.monte_carlo.objective import ChainObjective
from pennylane_qbm.engines.monte_carlo.trained import Trained, check_annealing
from pennylane_qbm.engines.predictor import Predictor
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.losses.bound import VariationalBound
from pennylane_qbm.losses.likelihood import LikelihoodLoss
from pennylane_qbm.losses.relative_entropy import RelativeEntropy
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.states.layers import is_two_layer


@dataclass(frozen=True)
class MonteCarlo(ClassicalMethod):
    """Train a two-layer model of any size by Markov chains, classically.

    Its own loss is the likelihood, or for a ``restricted`` model :func:`variational_bound`.

    Args:
        chains: How many chains sample the model. By default 128, or up to 512 where they are cheap.
        sweeps: How often each chain updates all its bits, in each step of training.
        rate: Adam's first learning rate. By default it falls with the size of the model.
        precision: The standard error of log Z, in nats, that annealing aims for.
        temperatures: The most temperatures that annealing may take. By default this is between 256
            and 16,384, and falls with the size of the model.

    >>> target = qbm.Target.from_counts({"00": 40, "01": 10, "10": 10, "11": 40})
    >>> result = qbm.fit(qbm.QBM.classical(2, 40), target, qbm.MonteCarlo(), steps=500, seed=0)
    >>> print(result.probabilities().round(1))
    [0.4 0.1 0.1 0.4]
    """

    chains: int | None = None
    sweeps: int = 1
    rate: float | None = None
    precision: float = 0.02
    temperatures: int | None = None

    name = "monte_carlo"
    losses = (LikelihoodLoss, RelativeEntropy, VariationalBound)

    def __post_init__(self) -> None:
        check_annealing(self.precision, self.temperatures)
        plain = {  # NumPy's numbers could not be saved
            "chains": _checks.optional_integer("chains", self.chains, 1),
            "sweeps": _checks.integer("sweeps", self.sweeps, 1),
            "rate": None if self.rate is None else _checks.positive("rate", self.rate),
            "precision": float(self.precision),
            "temperatures": self.temperatures and int(self.temperatures),
        }
        vars(self).update(plain)

    def default_loss(self, target: Target) -> Loss:
        return OwnLoss(target)

    @classmethod
    def predictor(cls, table: TermTable, weights: np.ndarray, used: Any) -> Predictor | None:
        if not is_two_layer(table):
            return None
        method = used or cls()
        return Trained(method.precision, method.temperatures).predictor(table, weights)

    def engine(self, request: Request) -> Engine:
        return ChainEngine(request)


class ChainEngine(Engine):
    """Samples the model's side of every gradient."""

    def objective(self, loss: Loss) -> Objective:
        return ChainObjective(self, loss)
