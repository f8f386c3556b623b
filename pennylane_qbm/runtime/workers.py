"""Running a device's circuits in other threads or processes."""

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from pennylane_qbm import _checks

# PennyLane records gates in one queue per process, so threads that decompose circuits at the same
# time would catch each other's gates.
_ONE_AT_A_TIME = threading.RLock()


def check_executor(executor: Any) -> None:
    """Check that ``executor`` is None or an Executor."""
    if executor is not None:
        _checks.instance("executor", executor, Executor, "For Dask, pass client.get_executor().")


def generator_of(device: Device) -> np.random.Generator | None:
    """The source of a PennyLane simulator's shot noise. None for any other device."""
    generator = getattr(device, "_rng", None)
    return generator if isinstance(generator, np.random.Generator) else None


def reseed(device: Device, seed: Any) -> bool:
    """Restart the shot noise of one of PennyLane's simulators. False for any other device."""
    if known := generator_of(device) is not None:
        device._rng = np.random.default_rng(seed)
    return known


def submit(
    executor: Executor, device: Device, tapes: Sequence[QuantumScript]
) -> tuple[Future, Callable]:
    """A task that runs the circuits on a copy of the device, and what to do with its result.

    The copy's shot noise is seeded from the device's own stream, so tasks are independent and
    reproducible, whichever worker takes them and however often.
    """
    original, finish = device, tuple
    if hasattr(device, "original_device"):  # transforms cannot be pickled, so they are applied here
        with _ONE_AT_A_TIME:
            tapes, finish = device.preprocess()[0](tapes)
        while hasattr(original, "original_device"):
            original = original.original_device
    clone = copy.copy(original)
    if rng := generator_of(device):
        reseed(clone, rng.integers(1 << 63))
        clone.tracker = qp.Tracker()
    if hasattr(clone, "_statevector"):  # lightning's buffer lives in C++
        clone._statevector = None
    return executor.submit(_execute, _Job(clone, tapes)), finish


class _Job:
    """Opaque to Dask, which would otherwise walk through every circuit looking for tasks."""

    def __init__(self, device: Device, tapes: Sequence[QuantumScript]) -> None:
        self.device, self.tapes = device, tapes


def _execute(job: _Job) -> Sequence[Any]:
    with _ONE_AT_A_TIME:
        return qp.execute(job.tapes, job.device, interface=None)
