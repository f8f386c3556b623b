"""What is recorded at each step of training."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Step:
    """One step of training, described at the weights that it started from.

    Attributes:
        index: The step's number, from 0.
        loss: The loss, without the penalty. Where it would take extra circuits or an annealing, it
            is None unless ``loss_every`` asks for it. With ``batch_size`` it is an estimate from
            that step's rows.
        gradient_norm: The largest entry of the gradient in size, penalty included.
        standard_error: That of each gradient entry, or None if nothing was sampled.
        weights: The weights. A callback always gets them; the history keeps them only from a
            device, where a step is too dear to repeat.
        validation_loss: The loss on the validation data, at the steps where it was computed.
    """

    index: int
    loss: float | None
    gradient_norm: float
    standard_error: np.ndarray | None = field(default=None, repr=False)
    weights: np.ndarray | None = field(default=None, repr=False)
    validation_loss: float | None = field(default=None, repr=False)
