"""Quantum belief propagation: the evolutions that turn a term G into Φ(G).

∂σ = −½{Φ(G), σ} + σ Tr[σ G], where Φ(G) averages e^(iHt) G e^(−iHt) over times ±t.
"""

from collections.abc import Sequence

import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm.circuits.blocks.synthesis import Synthesis
from pennylane_qbm.circuits.experiment import Registers
from pennylane_qbm.numerics.filter import belief_times


def propagations(
    synthesis: Synthesis,
    wires: Sequence[int],
    registers: Registers,
    tolerances: tuple[float, float],
    *,
    even: bool,
) -> list[tuple[float, list[Operator]]]:
    """Weights, each with the gates for one pair of times ±t.

    One more qubit, in |+⟩, picks the sign, so a pair takes one circuit. It is left out if the
    signal is known to be ``even`` in t. ``tolerances`` are the filter's and each evolution's.
    """
    pairs = belief_times(synthesis.width(), tolerances[0])
    if not any(time for time, _ in pairs):
        return [(weight, []) for _, weight in pairs]
    direction = registers.take("the sign of the time", 0 if even else 1)
    coin = [qp.H(wire) for wire in direction]
    return [
        (weight, [*coin, synthesis.evolution(time, wires, direction, tolerances[1])])
        for time, weight in pairs
    ]
