"""Reading targets from files."""

from pennylane_qbm.data.files.options import KINDS, Options
from pennylane_qbm.data.files.reader import read

__all__ = ["KINDS", "Options", "read"]
