"""What circuits take: wires, memory, executions and shots."""

from collections.abc import Sequence

from pennylane.devices.qubit.sampling import get_num_shots_and_executions
from pennylane.tape import QuantumScript

from pennylane_qbm import _checks
from pennylane_qbm.circuits.preparations.base import WORK_PREFIX
from pennylane_qbm.runtime.devices import SIMULATORS


def check_memory(name: str, wires: int, detail: str) -> None:
    """Refuse a circuit too wide to simulate, if the device of this name is a simulator."""
    if name.startswith(SIMULATORS):
        _checks.require_memory(
            f"Simulating a circuit of {wires} wires ({detail})",
            32 << wires * (2 if name == "default.mixed" else 1),
            'Use fewer wires, or no device: method="exact" reaches further, and '
            'method="variational" trains restricted or classical models of any size.',
        )


def demand(tapes: Sequence[QuantumScript]) -> dict[str, int]:
    """The circuits and shots that the tapes take, counted as ``qp.Tracker`` counts them."""
    counts = [get_num_shots_and_executions(tape) for tape in tapes]
    return {"circuits": sum(c for c, _ in counts), "shots": sum(s or 0 for _, s in counts)}


def _registers(tape: QuantumScript) -> dict[str, int] | None:
    return getattr(tape.measurements[0], "registers", None) if tape.measurements else None


def width(tape: QuantumScript) -> int:
    """The number of wires that a circuit takes."""
    return sum(registers.values()) if (registers := _registers(tape)) else len(tape.wires)


def purposes(tape: QuantumScript) -> str:
    """What the circuit's wires are for, in words."""
    registers = _registers(tape)
    if registers is None:
        work = sum(str(wire).startswith(WORK_PREFIX) for wire in tape.wires)
        registers = {"the circuit": len(tape.wires) - work, "preparing the model": work}
    return ", ".join(f"{count} for {purpose}" for purpose, count in registers.items() if count)
