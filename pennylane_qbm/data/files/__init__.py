"""Reading targets from files."""

from pennylane_qbm.data.files.reader import read

__all__ = ["read"]
