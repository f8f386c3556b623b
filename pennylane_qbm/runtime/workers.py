"""Running a device's circuits in other threads or processes."""

import copy
import os
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from pennylane_qbm import _checks
from pennylane_qbm.runtime.devices import generator_of, reseed, untransformed

# PennyLane records gates in one queue per process, so threads that decompose circuits at the same
# time would catch each other's gates.
_ONE_AT_A_TIME = threading.RLock()


def check_executor(executor: Any) -> None:
    """Check that ``executor`` is None or an Executor."""
    if executor is not None:
        _checks.instance("executor", executor, Executor, "For Dask, pass client.get_executor().")


def submit(
    executor: Executor, device: Device, tapes: Sequence[QuantumScript]
) -> tuple[Future, Callable]:
    """A task that runs the circuits on a copy of the device, and what to do with its result.

    The copy's shot noise is seeded from the device's own stream, so tasks are independent and
    reproducible, whichever worker takes them and however often.
    """
    original, finish = untransformed(device), tuple
    if original is not device:  # transforms cannot be pickled, so they are applied here
        with _ONE_AT_A_TIME:
            tapes, finish = device.preprocess()[0](tapes)
    clone = copy.copy(original)
    if rng := generator_of(device):
        reseed(clone, rng.integers(1 << 63))  # this also drops lightning's buffer, which is in C++
        clone.tracker = qp.Tracker()
    return executor.submit(_execute, _Job(clone, tapes)), finish


class _Job:
    """Opaque to Dask, which would otherwise walk through every circuit looking for tasks.

    Dask runs equal tasks once, so ``entropy`` makes each one different.
    """

    def __init__(self, device: Device, tapes: Sequence[QuantumScript]) -> None:
        self.device, self.tapes = device, tapes
        self.entropy, self.process = secrets.randbits(128), os.getpid()


def _execute(job: _Job) -> Sequence[Any]:
    is_away = job.process != os.getpid()
    with _ONE_AT_A_TIME, _global_stream(job.entropy) if is_away else nullcontext():
        return qp.execute(job.tapes, job.device, interface=None)


@contextmanager
def _global_stream(entropy: int) -> Iterator[None]:
    """Braket's simulator draws from NumPy's global stream, which forked workers all inherit."""
    own = np.random.get_state()  # noqa: NPY002
    np.random.seed(np.random.SeedSequence(entropy).generate_state(4))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(own)  # noqa: NPY002
