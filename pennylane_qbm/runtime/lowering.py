"""Opening this package's boxes into plain gates, doing the work for each shared box once."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm.circuits.blocks.block import Block
from pennylane_qbm.circuits.blocks.primitives import is_primitive
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.circuits.hashing import key_of


class Lowering:
    """Lowers the circuits of one batch.

    Args:
        prepare: Gives the gates of a Gibbs state.
        loads_states: Whether the device sets a state vector directly. If so, the states prepared
            on fresh wires become one leading ``StatePrep``. If not, they become gates.
    """

    def __init__(self, prepare: Callable[[GibbsState], list[Operator]], loads_states: bool) -> None:
        self._prepare, self._loads_states = prepare, loads_states
        self._memo: dict[Hashable, tuple[Any, Any]] = {}

    def _once(self, key: Hashable, owner: Any, make: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = owner, make()  # holding the owner keeps its id from being reused
        return self._memo[key][1]

    @qp.QueuingManager.stop_recording()
    def __call__(self, operations: Iterable[Operator]) -> list[Operator]:
        states: list[Operator] = []
        gates: list[Operator] = []
        touched: set[Hashable] = set()
        for op in operations:
            fresh = set(op.wires.labels) - touched
            touched |= fresh
            for gate in self._open(op) if _is_box(op) else [op]:
                if not _loads_a_state(gate.__class__) or gate.is_sparse:
                    gates.append(gate)
                elif self._loads_states and fresh.issuperset(gate.wires.labels):
                    states.append(gate)
                else:
                    gates += self._decomposed(gate)
                if fresh:  # PennyLane is slow to list the wires of a controlled gate
                    fresh.difference_update(gate.wires.labels)
        if states:
            states = [self._once(tuple(map(id, states)), states, lambda: _product(states))]
        return states + gates

    def relabel(self, gates: Iterable[Operator], wire_map: Mapping[Any, Any]) -> list[Operator]:
        """The gates on other wires."""
        done = self._once(("wires", *wire_map.items()), None, dict)
        for gate in (gates := list(gates)):
            if id(gate) not in done:
                done[id(gate)] = gate, gate.map_wires(wire_map)
        return [done[id(gate)][1] for gate in gates]

    def _open(self, op: Operator) -> list[Operator]:
        if isinstance(op, GibbsState):
            return self._once(key_of(op), op, lambda: self._all(self._prepare(op)))
        if isinstance(op, Block):
            return self._once(id(op), op, lambda: self._steps(op))
        if isinstance(op, qp.StatePrep) or is_primitive(op):
            return [op]
        if isinstance(op, qp.ops.Adjoint):
            return self._once(id(op), op, lambda: self._inverse(self._open(op.base)))
        return self._decomposed(op)

    def _steps(self, block: Block) -> list[Operator]:
        block.check_length(sum(times * len(self._open(op)) for op, times in block.tally()))
        return self._all(block.steps())

    def _all(self, operations: Iterable[Operator]) -> list[Operator]:
        return [gate for op in operations for gate in self._open(op)]

    def _decomposed(self, op: Operator) -> list[Operator]:
        return self._once(("gates", id(op)), op, lambda: self._all(op.decomposition()))

    def _inverse(self, gates: list[Operator]) -> list[Operator]:
        inverse = []
        for gate in reversed(gates):
            inverse += self._once(("inverse", id(gate)), gate, lambda g=gate: self._invert(g))  # type: ignore[misc]
        return inverse

    def _invert(self, gate: Operator) -> list[Operator]:
        if isinstance(gate, qp.StatePrep):
            return self._inverse(self._decomposed(gate))
        return [qp.adjoint(gate, lazy=False)]


@cache
def _loads_a_state(kind: Any) -> bool:
    """Cached, since PennyLane's metaclass makes ``isinstance`` slow."""
    return issubclass(kind, qp.StatePrep)


def _is_box(op: Operator) -> bool:
    return isinstance(op.base if isinstance(op, qp.ops.Adjoint) else op, Block | GibbsState)


def _product(states: list[Operator]) -> Operator:
    vector = reduce(np.kron, [state.data[0] for state in states])
    return qp.StatePrep(vector, wires=[wire for state in states for wire in state.wires])
