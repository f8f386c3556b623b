"""The settings that every descent of one fit shares."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse


@dataclass(frozen=True)
class Rules:
    """How to descend, and when to stop."""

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
