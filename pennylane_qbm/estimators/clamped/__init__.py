"""The clamped gradient: the difference between a free Gibbs state and one pulled to the data."""

from pennylane_qbm.estimators.clamped.method import Clamped, clamped_grad

__all__ = ["Clamped", "clamped_grad"]
