"""Markov chains, for two-layer models in which both layers are large."""

from pennylane_qbm.engines.monte_carlo.choice import needs_chains, prefers_chains
from pennylane_qbm.engines.monte_carlo.method import MonteCarlo
from pennylane_qbm.engines.monte_carlo.trained import Trained

__all__ = ["MonteCarlo", "Trained", "needs_chains", "prefers_chains"]
