"""Training and prediction at any number of wires, from the small neighbourhood of each."""

from pennylane_qbm.engines.patches.method import Patches

__all__ = ["Patches"]
