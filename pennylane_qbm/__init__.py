"""Quantum Boltzmann machines with hidden units, for PennyLane (arXiv:1905.09902)."""

from pennylane_qbm.data.target import Target
from pennylane_qbm.model.qbm import QBM

__version__ = "0.1.0"
__all__ = ["QBM", "Target"]
