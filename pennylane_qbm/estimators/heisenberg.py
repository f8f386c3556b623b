"""Measurements made after further gates, as observables on the model's wires."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pennylane as qp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator

from pennylane_qbm._checks import require_memory


def effective_observables(
    gates: Sequence[Operator], measurement: MeasurementProcess, wires: Sequence[Hashable]
) -> Iterator[np.ndarray]:
    """For each output, the matrix O with output = Tr[σ O]. Other wires start in |0⟩."""
    order = qp.wires.Wires.all_wires([wires, *(op.wires for op in gates), measurement.wires])
    n, spare = len(order), 1 << (len(order) - len(wires))
    require_memory(f"An observable on {n} wires", 64 << 2 * n, "Use thermal_grad on a device.")
    if isinstance(measurement, qp.measurements.ProbabilityMP):
        gates = [*gates, *measurement.diagonalizing_gates()]
    channels = [(order.indices(op.wires), kraus) for op, kraus in _channels(gates)]
    for matrix in _observables(measurement):
        tensor = qp.math.expand_matrix(matrix, measurement.wires, order).reshape((2,) * (2 * n))
        for rows, kraus in reversed(channels):
            columns = [n + row for row in rows]
            tensor = sum(_contract(_contract(tensor, k.conj(), rows), k, columns) for k in kraus)
        yield tensor.reshape(1 << n, 1 << n)[::spare, ::spare]


def _observables(measurement: MeasurementProcess) -> Iterator[np.ndarray]:
    if isinstance(measurement, qp.measurements.ProbabilityMP):
        yield from map(np.diag, np.eye(1 << len(measurement.wires)))
    elif measurement.obs.has_matrix:
        yield qp.matrix(measurement.obs, wire_order=measurement.wires)
    else:
        yield measurement.obs.sparse_matrix(wire_order=measurement.wires).toarray()


def _channels(gates: Sequence[Operator]) -> Iterator[tuple[Operator, list[np.ndarray]]]:
    for op in gates:
        if isinstance(op, qp.operation.Channel):
            yield op, op.kraus_matrices()
        elif not op.wires:
            continue
        elif op.has_matrix:
            yield op, [op.matrix()]
        else:
            yield from _channels(op.decomposition())


def _contract(tensor: np.ndarray, matrix: np.ndarray, axes: list[int]) -> np.ndarray:
    """Sum these axes of the tensor against the matrix's rows; its columns take their place."""
    k = len(axes)
    product = np.tensordot(tensor, np.reshape(matrix, (2,) * (2 * k)), (axes, range(k)))
    return np.moveaxis(product, range(-k, 0), axes)
