"""IonQ's jobs. Outcomes are decimal numbers, with qubit 0 as the lowest bit."""

from typing import Any

from pennylane_qbm.data import bits
from pennylane_qbm.data.formats.content import Content
from pennylane_qbm.data.formats.options import Options
from pennylane_qbm.data.vendors.recognition import has


def read(data: Any, options: Options) -> Content | None:
    """A job with its histogram."""
    if not has(data, "qubits", "data") or not has(data["data"], "histogram"):
        return None
    histogram = data["data"]["histogram"]
    rows = bits.from_integers("IonQ's outcomes", list(map(int, histogram)), data["qubits"])
    return Content("counts", rows[:, ::-1], list(histogram.values()), order="qiskit")
