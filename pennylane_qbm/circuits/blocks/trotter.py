"""Evolution under a model's Hamiltonian, by Trotter steps."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qbm import _checks
from pennylane_qbm.circuits.blocks.block import Block, Repeat, template
from pennylane_qbm.model.bounds import trotter_constant
from pennylane_qbm.model.pauli import Word
from pennylane_qbm.model.qbm import QBM, check_model, check_weights, table_of


class TrotterEvolution(Block):
    """e^(−iHt) up to a global phase, in as many second-order steps as a commutator bound asks.

    Args:
        weights: θ. They are not trainable here.
        model: The machine.
        time: The time t.
        precision: The error allowed, in operator norm.
        wires: Where the model's wires are. By default, on their own labels.
        direction: A wire whose ``|1⟩`` reverses the time.

    >>> model = qbm.QBM.restricted(1, 0)
    >>> unitary = qp.matrix(qbm.TrotterEvolution([0.3, 0.4], model, np.pi, precision=1e-4))
    >>> print((1j * unitary).real.round(3))  # H/|H|
    [[ 0.8  0.6]
     [ 0.6 -0.8]]
    """

    def __init__(
        self,
        weights: Any,
        model: QBM,
        time: float,
        *,
        precision: float = 1e-3,
        wires: Sequence[Hashable] | None = None,
        direction: Hashable | None = None,
    ) -> None:
        check_model(model)
        hamiltonian = table_of(model).hamiltonian(check_weights(weights, model))
        time, precision = _checks.real("time", time), _checks.positive("precision", precision)
        steps = max(
            1, int(np.ceil(np.sqrt(trotter_constant(hamiltonian) * abs(time) ** 3 / precision)))
        )
        used = _checks.wires("wires", model.wires if wires is None else wires, len(model.wires))
        if direction is not None:
            used += _checks.wires("direction", [direction], 1, outside=used)
            hamiltonian = tuple((Word(w.x << 1, w.z << 1 | 1), c) for w, c in hamiltonian)
        with template():
            # Plain rotations: qp.TrotterProduct takes seconds to reduce one step to them.
            half = [_rotation(word, c * time / steps, used) for word, c in hamiltonian]
            parts = [Repeat(Block("Step", [*half, *reversed(half)], wires=used), steps)]
        super().__init__("Trotter", parts)


def _rotation(word: Word, angle: float, wires: Sequence[Hashable]) -> qp.PauliRot:
    letters = word.letters(len(wires))
    return qp.PauliRot(angle, "".join(letters.values()), [wires[i] for i in letters])
