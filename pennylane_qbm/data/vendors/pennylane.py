"""PennyLane's ``ClassicalShadow``."""

from typing import Any

import numpy as np

from pennylane_qbm.data import bits
from pennylane_qbm.data.formats.content import Content
from pennylane_qbm.data.formats.options import Options
from pennylane_qbm.data.vendors.recognition import is_a


def read(data: Any, options: Options) -> Content | None:
    """Its bits, with its recipes as their bases."""
    if not is_a(data, "pennylane", "ClassicalShadow"):
        return None
    rows = bits.parse("The shadow's bits", data.bits)
    return Content("samples", rows, bases=np.asarray(data.recipes), order="pennylane")
