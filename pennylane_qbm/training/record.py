"""What is kept of one descent, for the result and for checkpoints."""

from dataclasses import dataclass, field

import numpy as np

from pennylane_qbm.engines.base import Point
from pennylane_qbm.results.history import Step


@dataclass
class Record:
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
