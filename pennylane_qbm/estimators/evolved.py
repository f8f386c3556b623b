"""A circuit that starts with a Gibbs state, goes on with gates, and measures."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.exceptions import QuantumFunctionError
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.autodiff import plain
from pennylane_qbm.circuits.blocks.matrices import fully_hashed
from pennylane_qbm.circuits.gibbs import GibbsState


class Evolved(NamedTuple):
    """The circuit with plain numbers for parameters, and what is to be differentiated.

    ``weights`` and ``angles`` map a row of the Jacobian to an index among the state's weights, and
    among the parameters of ``gates``.
    """

    state: GibbsState
    gates: list[Operator]
    measurements: list[MeasurementProcess]
    weights: dict[int, int]
    angles: dict[int, int]

    def on(self, wire_map: Mapping[Hashable, Hashable]) -> "Evolved":
        """The same gates and measurements on other wires."""
        gates = [op.map_wires(wire_map) for op in self.gates]
        return self._replace(
            gates=gates, measurements=[m.map_wires(wire_map) for m in self.measurements]
        )

    def shifted(self, angle: int) -> list[tuple[float, list[Operator]]]:
        """PennyLane's shift rule for one parameter: coefficients, with the gates to run."""
        wires = qp.wires.Wires.all_wires([op.wires for op in self.gates])
        tape = QuantumScript(self.gates, [qp.expval(qp.I(wires))], trainable_params=[angle])
        tapes, combine = qp.gradients.param_shift.tape_transform(tape, fallback_fn=None)
        units = np.eye(len(tapes))
        return [(float(combine(tuple(u))), t.operations) for u, t in zip(units, tapes, strict=True)]


def evolved(tape: QuantumScript, wanted: Sequence[int]) -> Evolved:
    """Take a circuit apart. ``wanted`` indexes all of its parameters."""
    values = [np.asarray(plain(value)) for value in tape.get_parameters(trainable_only=False)]
    values = [
        v.astype(np.promote_types(v.dtype, float)) if v.dtype.kind in "fc" else v for v in values
    ]
    tape = tape.bind_new_parameters(values, range(len(values)))
    position = _position_of_state(tape)
    state, before = tape.operations[position], tape.operations[:position]
    gates = [fully_hashed(op) for op in before + tape.operations[position + 1 :]]
    start, count = sum(len(op.data) for op in before), len(state.data)
    if any(index >= count + sum(len(op.data) for op in gates) for index in wanted):
        raise QuantumFunctionError(
            "The parameters of this observable cannot be differentiated. Write it as a sum of "
            "Pauli words with trainable coefficients."
        )
    weights = {row: i - start for row, i in enumerate(wanted) if start <= i < start + count}
    angles = {row: i - count * (i >= start) for row, i in enumerate(wanted) if row not in weights}
    return Evolved(state, gates, tape.measurements, weights, angles)


def _position_of_state(tape: QuantumScript) -> int:
    found = [i for i, op in enumerate(tape.operations) if isinstance(op, GibbsState)]
    if len(found) != 1:
        raise QuantumFunctionError(
            f"The circuit must hold exactly one qbm.GibbsState; got {len(found)}. Put all wires in "
            'one model, or use diff_method="parameter-shift" for a circuit without one.'
        )
    check_wires(tape)
    work = tape.operations[found[0]].wires[len(tape.operations[found[0]].model.wires) :]
    for i, item in enumerate(tape.circuit):
        if i != found[0] and any(wire in work for wire in item.wires):
            raise QuantumFunctionError(f"{item} must leave GibbsState's work wires alone.")
        if isinstance(item, qp.ops.MidMeasure):
            raise QuantumFunctionError(
                "Mid-circuit measurements cannot be differentiated here. Apply "
                "qp.defer_measurements to the QNode."
            )
    return found[0]


def check_wires(tape: QuantumScript) -> None:
    """Check that every Gibbs state finds its wires untouched."""
    for i, op in enumerate(tape.operations):
        if isinstance(op, GibbsState):
            for earlier in tape.operations[:i]:
                if not isinstance(earlier, qp.Barrier) and set(earlier.wires) & set(op.wires):
                    raise QuantumFunctionError(
                        f"GibbsState must come first on its wires; got {earlier} before it."
                    )
