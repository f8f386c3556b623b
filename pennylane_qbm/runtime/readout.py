"""The circuits that calibrate the readout for a batch, and the batch's corrected results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.calibration import Calibration, Corrected, calibration_tapes
from pennylane_qbm.circuits.outcomes import MAX_PROBS


def calibration_for(tapes: Sequence[QuantumScript]) -> list[QuantumScript]:
    """Circuits on all the wires that these read, with as many shots as any of them."""
    if (widest := max(len(tape.measurements[0].wires) for tape in tapes)) > MAX_PROBS:
        raise DeviceError(
            f"correct_readout takes circuits that read at most {MAX_PROBS} wires; one reads "
            f"{widest}. Nothing was run. Leave it out."
        )
    wires = qp.wires.Wires.all_wires([tape.measurements[0].wires for tape in tapes], sort=True)
    shots = max((max(tape.shots) for tape in tapes if tape.shots), default=None)
    return calibration_tapes(wires.tolist(), shots)


def corrected(
    tapes: Sequence[QuantumScript], results: Sequence[Any], calibration: Calibration
) -> list[Any]:
    """The results of circuits that each end in one ``qp.probs``."""

    def one(tape: QuantumScript, result: Any) -> Corrected:
        return Corrected(np.ravel(result).astype(float), tape.measurements[0].wires, calibration)

    return [
        tuple(one(tape, copy) for copy in result)
        if tape.shots.has_partitioned_shots
        else one(tape, result)
        for tape, result in zip(tapes, results, strict=True)
    ]
