"""A few qubits of one of Qiskit's simulated IBM machines, with their noise and couplings."""

from collections.abc import Sequence
from typing import Any

import pennylane as qp
from qiskit.quantum_info import Kraus
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors


class Machine(AerSimulator):
    """Counts the two-qubit gates that it runs. It is not copied for each job, which is slow."""

    def __init__(self, fake: Any, qubits: Sequence[int]) -> None:
        target = _restricted(fake.target, qubits)
        noise = NoiseModel(basis_gates=list(target.operation_names))
        for name, where, error in basic_device_gate_errors(target=target):
            noise.add_quantum_error(QuantumError(Kraus(error.to_quantumchannel())), name, where)
        for where, error in basic_device_readout_errors(target=target):
            noise.add_readout_error(error, where)
        options = {"method": "density_matrix", "max_parallel_threads": 1}
        super().__init__(target=target, noise_model=noise, **options)
        self.routed: list[int] = []

    def __deepcopy__(self, memo: dict) -> "Machine":
        return self

    def run(self, circuits: Any, *args: Any, **options: Any) -> Any:
        self.routed += [circuit.num_nonlocal_gates() for circuit in circuits]
        return super().run(circuits, *args, **options)

    def device(self) -> Any:
        """``qiskit.remote`` on these qubits, with wire i starting on the i-th."""
        n = self.target.num_qubits
        layout = {"initial_layout": list(range(n)), "optimization_level": 1, "seed_transpiler": 0}
        return qp.device("qiskit.remote", wires=n, backend=self, **layout)


def _restricted(whole: Target, qubits: Sequence[int]) -> Target:
    place = {qubit: i for i, qubit in enumerate(qubits)}
    target = Target(dt=whole.dt, qubit_properties=[whole.qubit_properties[q] for q in qubits])
    for name in sorted(
        {"rz", "sx", "x", "cx", "cz", "ecr", "measure"} & set(whole.operation_names)
    ):
        kept = {
            tuple(place[q] for q in where): properties
            for where, properties in whole[name].items()
            if set(where) <= set(place)
        }
        target.add_instruction(whole.operation_from_name(name), kept)
    return target
