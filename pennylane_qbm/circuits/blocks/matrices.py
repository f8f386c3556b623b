"""PennyLane's matrix gates, with hashes that cover every entry.

PennyLane hashes an array by its printed form, which leaves out the middle of a large one, so
``cache=True`` could return another circuit's result.
"""

from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qbm.circuits.autodiff import is_traced
from pennylane_qbm.circuits.hashing import as_hash, key_of


class _FullHash:
    @property
    def hash(self) -> int:
        return as_hash(key_of(self))


class LoadState(_FullHash, qp.StatePrep):
    """``qp.StatePrep`` with a full hash, which may stand anywhere in a circuit.

    It has its own name because ``default.mixed`` accepts a later ``StatePrep`` and then fails.
    """


class QubitUnitary(_FullHash, qp.QubitUnitary):
    """``qp.QubitUnitary`` with a full hash. It keeps the name, by which devices know it."""

    def decomposition(self) -> list[qp.operation.Operator]:
        if is_traced(self.data[0]):  # the decomposition is not differentiable
            raise qp.exceptions.DeviceError(
                "This device cannot differentiate GibbsState by itself. Give the QNode "
                'diff_method=qbm.thermal_grad or qbm.exact_grad, or use qp.device("qbm.qubit").'
            )
        return super().decomposition()


def fully_hashed(op: qp.operation.Operator) -> qp.operation.Operator:
    """The same gate, safe to cache."""
    for kind in LoadState, QubitUnitary:
        if type(op) is kind.__bases__[1] and isinstance(op.data[0], np.ndarray):
            return kind(op.data[0], wires=op.wires)
    return op
