"""Timing, memory, tables and the problems that several benchmarks share."""

import multiprocessing
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qp

import pennylane_qbm as qbm

DOCS = Path(__file__).resolve().parents[1] / "docs"
OUTSIDE = DOCS.parents[1] / "shared" / "data"


class Skipped(Exception):
    """A benchmark cannot run here."""


def outside(name: str) -> Any:
    """The arrays in a file of the outside data, which is not part of the project."""
    if not (OUTSIDE / name).is_file():
        raise Skipped("the outside data is absent")
    return np.load(OUTSIDE / name)


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    """Seconds, and the result."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def median_time(function: Callable[[Any], Any], inputs: Iterable[Any]) -> float:
    """Each input differs, so that nothing is answered from a cache."""
    return float(np.median([timed(function, value)[0] for value in inputs]))


def isolated(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result from a new process, and that process's peak memory in MB (Linux only)."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _with_peak(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    result = function(*args)
    [kibibytes] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return result, int(kibibytes) / 977


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def seconds(value: float) -> str:
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def weights(model: qbm.QBM, seed: int, scale: float = 0.3) -> Any:
    return qp.numpy.array(scale * np.random.default_rng(seed).normal(size=model.num_weights))


def random_target(wires: int) -> qbm.Target:
    """A complex state of full rank."""
    factor = np.random.default_rng(0).normal(size=(2**wires, 2**wires, 2)) @ [1, 1j]
    return qbm.Target.from_density_matrix(factor @ factor.conj().T / np.linalg.norm(factor) ** 2)


def ising_chain(sites: int) -> qbm.Result:
    """H = −Σ ZZ − Σ X on an open chain, at β = 1."""
    terms = [qp.Z(i) @ qp.Z(i + 1) for i in range(sites - 1)] + [qp.X(i) for i in range(sites)]
    return qbm.Result(qbm.QBM(terms, range(sites)), -np.ones(len(terms)))


def spelled(model: qbm.QBM) -> list[str]:
    """Each term as a string such as XIZ."""
    wire_map = {wire: wire for wire in model.wires}
    return [qp.pauli.pauli_word_to_string(term, wire_map) for term in model.terms]
