"""Loading a state whose amplitudes are real, with few CNOTs."""

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm.circuits.blocks.matrices import LoadState
from pennylane_qbm.data.tomography import walsh


class LoadRealState(LoadState):
    """A real state on n fresh wires, from 2^n − n − 1 CNOTs.

    Each wire is turned by an angle that depends on the wires before it. PennyLane's own cascade
    takes signs for phases, and so spends 2^(n+1) − 4.
    """

    def decomposition(self) -> list[Operator]:
        amplitudes, levels = np.real(self.data[0]), []
        for _ in self.wires:
            zero, one = amplitudes.reshape(-1, 2).T
            levels.append(2 * np.arctan2(one, zero))
            amplitudes = np.hypot(zero, one)
        wires = self.wires.tolist()
        return [
            gate
            for i, angles in enumerate(reversed(levels))
            for gate in _turn(angles, wires[:i], wires[i])
        ]


def _turn(angles: np.ndarray, controls: list, target: object) -> list[Operator]:
    """Take the target from |0⟩ to RY(angles[c]) |0⟩, where c is the controls' basis state.

    The CNOTs follow a Gray code. The last one, from the first control, is left out: on this input
    it only changes an angle a into π − a.
    """
    count = len(angles)
    if controls:
        angles = np.r_[angles[: count // 2], np.pi - angles[count // 2 :]]
    turns, gates = walsh(angles) / count, []
    for step in range(count):
        if step:
            gates.append(qp.CNOT([controls[-(step & -step).bit_length()], target]))
        gates.append(qp.RY(turns[step ^ step >> 1], [target]))
    return gates
