"""The gates that prepare a target."""

from functools import lru_cache

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm.circuits.blocks.block import Block
from pennylane_qbm.circuits.blocks.matrices import LoadState, fully_hashed
from pennylane_qbm.circuits.experiment import Registers
from pennylane_qbm.data.sources import Source


def prepare_target(source: Source, registers: Registers) -> tuple[Operator, list[int]]:
    """An operation that prepares ρ on new wires, and the wires that hold it.

    A circuit is used as it is. Any other target is purified classically, on as few wires as its
    rank allows.
    """
    data = registers.take("the data", source.num_wires)
    spare = registers.take("preparing the data", target_width(source) - len(data))
    return _preparation(source, (*data, *spare)), data


@lru_cache(maxsize=4)
@qp.QueuingManager.stop_recording()
def _preparation(source: Source, wires: tuple[int, ...]) -> Operator:
    """Built once, for all steps of a fit."""
    if source.circuit:
        wire_map = dict(enumerate(wires))
        gates = [fully_hashed(op.map_wires(wire_map)) for op in source.circuit.operations]
        return Block("Target", gates, wires=wires)
    padding = (1 << len(wires) - source.num_wires) - source.factor.shape[1]
    vector = np.pad(source.factor, [(0, 0), (0, padding)]).ravel()
    return Block("Target", [LoadState(vector / np.linalg.norm(vector), wires=wires)])


def target_width(source: Source) -> int:
    """The number of wires that hold and purify ρ."""
    if source.circuit:
        return source.circuit.num_wires
    rank = len(source.shares) if source.is_classical else source.factor.shape[1]
    return source.num_wires + (rank - 1).bit_length()


def target_notes(source: Source) -> tuple[str, ...]:
    """The classical work behind ``prepare_target``."""
    return () if source.circuit else ("The target was purified classically.",)


def is_real(source: Source) -> bool:
    """Whether ρ is known to be a real matrix. A circuit's state is not looked at."""
    return not source.circuit and not np.iscomplexobj(source.factor)
