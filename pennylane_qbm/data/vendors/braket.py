"""Amazon Braket's results, of circuits and of analog programs on neutral atoms."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qbm.data import bits
from pennylane_qbm.data.formats import dicts
from pennylane_qbm.data.formats.content import Content
from pennylane_qbm.data.formats.options import Options
from pennylane_qbm.data.vendors.recognition import has, is_a

_OBSERVABLE = re.compile(r"#pragma braket result (?:expectation|sample|variance) +(.*)")
_FACTOR = re.compile(r"([ixyz]) *(?:all|\((?:\w+\[|\$)(\d+)\]?\))")


def read(data: Any, options: Options) -> Content | None:
    """A task's result, or its ``results.json``."""
    if is_a(data, "braket", "GateModelQuantumTaskResult"):
        action = getattr(data.additional_metadata, "action", None)
        return _gates(data.measurements, None, data.measured_qubits, dict(action or {}))
    if is_a(data, "braket", "AnalogHamiltonianSimulationQuantumTaskResult"):
        shots = data.measurements or ()
        return _atoms([(shot.status, shot.pre_sequence, shot.post_sequence) for shot in shots])
    if has(data, "measuredQubits"):
        action = (data.get("additionalMetadata") or {}).get("action") or {}
        outcomes = data.get("measurements") or None, data.get("measurementProbabilities")
        return _gates(*outcomes, data["measuredQubits"], action)
    if has(data, "braketSchemaHeader") and "analog" in data["braketSchemaHeader"]["name"]:
        return _atoms([_saved_shot(shot) for shot in data["measurements"] or ()])
    return None


def _gates(rows: Any, probabilities: Any, qubits: Any, action: Mapping[str, Any]) -> Content:
    """Wire i is the i-th measured qubit, as in Braket's own counts."""
    if rows is not None:
        content = Content("samples", bits.parse("Braket's measurements", rows))
    elif probabilities:
        content = dicts.counts(probabilities, Options())
    else:
        raise ValueError(
            "Braket's result holds no shots. Pass a state from result.values to "
            "Target.from_states or Target.from_density_matrix."
        )
    if content.data.shape[1] != len(qubits):
        raise IndexError(f"{len(qubits)} qubits were measured, not {content.data.shape[1]}")
    basis = _basis(qubits, action)
    bases = None if set(basis) == {2} else np.broadcast_to(basis, content.data.shape)
    return replace(content, bases=bases, order="pennylane")


def _basis(qubits: Sequence[int], action: Mapping[str, Any]) -> np.ndarray:
    """A circuit that asks for an observable is measured in that observable's basis."""
    letters = dict.fromkeys(qubits, "z")
    factors = "@".join(_OBSERVABLE.findall(action.get("source") or "")).split("@")
    matches = [_FACTOR.fullmatch(factor.strip()) for factor in factors if factor]
    if None in matches or action.get("basis_rotation_instructions"):
        raise ValueError(
            "Braket measured these shots in the basis of an observable that could not be read as "
            "a Pauli word. Pass result.measurements and their axes to Target.from_measurements."
        )
    for letter, qubit in (match.groups() for match in matches if match and match[1] != "i"):
        letters.update(dict.fromkeys([int(qubit)] if qubit else qubits, letter))
    return np.array(["xyz".index(letters[qubit]) for qubit in qubits], np.uint8)


def _saved_shot(shot: Mapping[str, Any]) -> tuple[str, Any, Any]:
    result = shot["shotResult"]
    return shot["shotMetadata"]["shotStatus"], result.get("preSequence"), result.get("postSequence")


def _atoms(shots: Sequence[tuple[str, Any, Any]]) -> Content:
    """The ground state is bit 0. A shot that began with an atom missing ran another program."""
    if odd := {status for status, *_ in shots} - {"Success", "Partial Success", "Failure"}:
        raise ValueError(f"Braket's result is damaged: a shot has the status {odd.pop()!r}.")
    good = [(before, after) for status, before, after in shots if status == "Success"]
    if not good:
        raise ValueError("Braket's result holds no successful shot.")
    loaded, ground = (bits.parse("Braket's sequences", part) for part in zip(*good, strict=True))
    sites = loaded.any(axis=0)  # the others were left empty on purpose
    full = loaded[:, sites].all(axis=1)
    if not sites.any() or not full.any():
        raise ValueError("Braket's result holds no shot that began with an atom on every site.")
    if 2 * full.sum() < len(shots):
        warnings.warn(
            f"Only {full.sum()} of {len(shots)} shots were kept. The others failed, or began with "
            "an empty site.",
            stacklevel=2,
        )
    return Content("samples", 1 - ground[full][:, sites], order="pennylane")
