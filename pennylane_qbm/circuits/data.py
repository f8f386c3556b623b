"""The gates that prepare a target."""

from functools import lru_cache

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm.circuits.block import Block
from pennylane_qbm.circuits.experiment import Registers
from pennylane_qbm.circuits.matrices import LoadState, fully_hashed
from pennylane_qbm.data.circuit import Circuit
from pennylane_qbm.data.sources import Rows
from pennylane_qbm.data.target import Target


def prepare_target(target: Target, registers: Registers) -> tuple[Operator, list[int]]:
    """An operation that prepares ρ on new wires, and the wires that hold it.

    A circuit is used as it is. Any other target is purified classically, on as few wires as its
    rank allows.
    """
    data = registers.take("the data", target.num_wires)
    spare = registers.take("preparing the data", target_width(target) - len(data))
    return _preparation(target, (*data, *spare)), data


@lru_cache(maxsize=4)
@qp.QueuingManager.stop_recording()
def _preparation(target: Target, wires: tuple[int, ...]) -> Operator:
    """Built once, for all steps of a fit."""
    if isinstance(source := target._source, Circuit):
        gates = [fully_hashed(op.map_wires(dict(enumerate(wires)))) for op in source.operations]
        return Block("Target", gates, wires=wires)
    padding = (1 << len(wires) - source.num_wires) - source.factor.shape[1]
    vector = np.pad(source.factor, [(0, 0), (0, padding)]).ravel()
    return Block("Target", [LoadState(vector / np.linalg.norm(vector), wires=wires)])


def target_width(target: Target) -> int:
    """The number of wires that hold and purify ρ."""
    if isinstance(source := target._source, Circuit):
        return source.num_wires + source.num_environment
    rank = len(source.shares) if isinstance(source, Rows) else source.factor.shape[1]
    return source.num_wires + (rank - 1).bit_length()


def target_notes(target: Target) -> tuple[str, ...]:
    """The classical work behind ``prepare_target``."""
    return () if isinstance(target._source, Circuit) else ("The target was purified classically.",)


def is_real(target: Target) -> bool:
    """Whether ρ is known to be a real matrix. A circuit's state is not looked at."""
    source = target._source
    return not isinstance(source, Circuit) and not np.iscomplexobj(source.factor)
