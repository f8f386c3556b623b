"""What an engine provides, and the objective that the training loop sees."""

import abc
import warnings
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pennylane as qp

from pennylane_qbm.circuits.preparations.base import Preparation
from pennylane_qbm.data.sources import Source
from pennylane_qbm.data.target import Target, digest_of
from pennylane_qbm.device import QBMDevice
from pennylane_qbm.engines.predictor import Predictor
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.states.metric import curvature


class Point(NamedTuple):
    """One evaluation. A device gives no loss, and only sampling gives a standard error.

    ``doubt`` says why the numbers cannot be trusted, if they cannot.
    """

    gradient: np.ndarray
    loss: float | None = None
    standard_error: np.ndarray | None = None
    doubt: str | None = None


class Value(NamedTuple):
    """The loss alone, with the same two qualifications as a :class:`Point`."""

    loss: float
    standard_error: float | None = None
    doubt: str | None = None


class Complaint(NamedTuple):
    """The arguments of ``Objective.warn``, for a warning that is raised later or elsewhere."""

    note: str
    advice: str
    kind: type[Warning]


@dataclass(frozen=True)
class Traits:
    """What the training loop needs to know about an objective.

    Attributes:
        is_stochastic: Gradients are sampled or rounded, so a line search cannot work.
        has_values: Each gradient comes with the loss.
        is_costly: A step is too dear to repeat, so each is saved, and kept with its weights.
        is_physical: Its numbers carry a device's unknown errors, so steps are kept short, and
            training stops if the weights run away.
        can_lose_digits: Rounding spoils its numbers at large weights, so they grow slowly.
        is_replayable: A checkpoint may log every evaluation. If not, it keeps the last state.
        uses_chains: Markov chains give its gradients. It draws its own batches, its quick values
            are rough, and its loss may rise unnoticed, so the end is compared with the start.
        batch_size: The rows per step, or None for all of them.
        rate: Adam's first learning rate, if not the usual one.
        half_life: The steps after which Adam's rate has halved. Minibatches do not use it.
        max_weight: The default bound on each weight.
        validate_every: The steps between two looks at the validation data.
        optimizer: The default for gradients that are not stochastic.
        steps: The default for the most steps.
        tolerance: The default for the size of gradient entry at which training stops.
    """

    is_stochastic: bool = False
    has_values: bool = True
    is_costly: bool = False
    is_physical: bool = False
    can_lose_digits: bool = False
    is_replayable: bool = True
    uses_chains: bool = False
    batch_size: int | None = None
    rate: float | None = None
    half_life: float = 100
    max_weight: float | None = None
    validate_every: int = 1
    optimizer: str = "lbfgs"
    steps: int = 2000
    tolerance: float = 1e-6


@dataclass(frozen=True)
class Request:
    """The arguments of ``fit`` or ``qnode`` that say how to compute.

    ``seed`` is for a method's own random draws, and ``shot_seed`` for a simulator built here.
    """

    model: QBM
    method: Any
    device: Any
    shots: int | None
    preparation: Preparation
    seed: int | None
    shot_seed: int | np.random.SeedSequence | None

    def circuit_arguments(self) -> list[str]:
        """The names of the arguments that only circuits can honour."""
        device = self.device
        is_simulator = isinstance(device, QBMDevice) and device.backend is None and not device.shots
        given = {
            "device": device is not None and not is_simulator and device != "qbm.qubit",
            "shots": self.shots is not None,
            "preparation": not self.preparation.is_ideal,
        }
        return [name for name, is_given in given.items() if is_given]


class Objective(abc.ABC):
    """A loss as a function of the weights, as one engine computes it.

    Attributes:
        method: The method with its options, which training may have had to change.
        notes: The classical work behind the circuits, and anything that biased training.
        held_back: If a list, warnings go there instead of being raised, as they do on a worker.
    """

    loss_name: str
    traits = Traits()
    held_back: list[Complaint] | None = None

    def __init__(self, engine: "Engine", loss: Loss) -> None:
        self.engine, self.loss = engine, loss
        self.model, self.method = engine.request.model, engine.request.method
        self.notes = dict.fromkeys(loss.notes(self.model))

    @abc.abstractmethod
    def __call__(self, weights: np.ndarray, batch: Source | None = None) -> Point:
        """The gradient, with whatever else comes with it, on a batch or else on all the data."""

    @abc.abstractmethod
    def value(self, weights: np.ndarray) -> Value:
        """The loss, and its standard error if it was sampled."""

    def quick_value(self, weights: np.ndarray) -> Value:
        """The loss as it is watched during training, which may be less precise than ``value``."""
        return self.value(weights)

    def begin(self, memory: dict[str, Any], seed: int) -> None:  # noqa: B027
        """Start or resume one descent. Numbers and arrays put in ``memory`` go into checkpoints."""

    def review(self, weights: np.ndarray) -> list[Complaint]:
        """What is wrong with the descent that has just ended at these weights."""
        return []

    def approximation(self, memory: dict[str, Any]) -> Any:
        """``Result.approximation`` for the descent with this memory, finished or not."""
        return None

    def findings(self, weights: np.ndarray) -> dict[str, Any]:
        """Further fields of the result, worked out once training has ended at these weights.

        They may include other ``weights``.
        """
        return {}

    def metric(self, weights: np.ndarray) -> np.ndarray:
        """A model of the loss's curvature, computed classically."""
        return curvature(table_of(self.model), weights, joint=self.loss.is_curved_as_joint_state)

    def exact_relative_entropy(self, value: float | None) -> float | None:
        """S(ρ‖σ_v), if this value of the objective is just that."""
        return None

    def fingerprint(self) -> dict[str, Any]:
        """What must be the same for a checkpoint to resume."""
        return {
            "target": digest_of(self.loss.target, details=False),
            "target circuit": digest_of(self.loss.target),
            "method": repr(self.method),
            "preparation": self.engine.request.preparation.identity(self.model),
        }

    def resume(self, evaluations: int) -> None:  # noqa: B027
        """Go on after this many evaluations, without drawing their random numbers again."""

    def spreading(self, executor: Executor | None) -> AbstractContextManager[Executor | None]:
        """Use the executor for a while. It is handed back if the objective has no use for it."""
        return nullcontext(executor)

    def warn(self, note: str, advice: str, kind: type[Warning] = UserWarning) -> None:
        """Keep a note, and warn of it the first time."""
        if self.held_back is not None:
            self.held_back.append(Complaint(note, advice, kind))
        elif note not in self.notes:
            self.notes[note] = None
            warnings.warn(f"{note} {advice}", kind, stacklevel=2)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.engine.objective, (self.loss,)  # a worker prepares its own


class Engine(abc.ABC):
    """A way to compute losses of one model."""

    def __init__(self, request: Request) -> None:
        self.request = request

    def acquire(self, loss: Loss) -> Loss:
        """The loss of the data to train on, which an engine may first have to measure."""
        return loss

    @abc.abstractmethod
    def objective(self, loss: Loss) -> Objective:
        """The loss, ready for training. What is too large or incomplete is refused now."""

    def qnode(self, loss: Loss) -> qp.QNode:
        """The loss as a QNode of the weights."""
        raise ValueError(f"{self.request.method} has no QNode. Train it with qbm.fit.")


class ClassicalMethod(abc.ABC):
    """A value of ``method=`` that runs no circuits. A subclass is a frozen dataclass of options."""

    name: ClassVar[str]
    losses: ClassVar[tuple[type[Loss], ...]] = (Loss,)  # those that it can train
    needs_circuits = False
    can_measure_the_target = False  # whether it takes a device and shots for a circuit target

    @abc.abstractmethod
    def default_loss(self, target: Target) -> Loss:
        """The loss that it trains unless another is asked for."""

    def settle(self, loss: Loss) -> Loss:
        """The loss, with the options that it leaves to its method filled in."""
        return loss

    @classmethod
    def predictor(cls, table: TermTable, weights: np.ndarray, used: Any) -> Predictor | None:
        """Approximate answers for a model too large for exact ones, if this method has any.

        ``used`` is the method with the options that trained the weights, or None.
        """
        return None

    @abc.abstractmethod
    def engine(self, request: Request) -> Engine:
        """The engine that does its work."""
