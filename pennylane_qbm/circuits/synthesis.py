"""The blocks that general gradients are made of, and their plainest form: matrices."""

import abc
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.linalg
from pennylane.operation import Operator

from pennylane_qbm._checks import require_memory
from pennylane_qbm.circuits.experiment import Registers
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.circuits.matrices import QubitUnitary
from pennylane_qbm.exact.reduced import Reduced
from pennylane_qbm.exact.sectors import REMEDY
from pennylane_qbm.exact.thermal import Thermal, thermal_state

Function = Callable[[np.ndarray], np.ndarray]


class Encoding(NamedTuple):
    """An operation that applies ``scale`` times a matrix when its ``flags`` end in |0⟩."""

    operation: Operator
    flags: list[int]
    scale: float = 1.0


class Synthesis(abc.ABC):
    """Builds evolutions under H, and functions of σ_v, for one Gibbs state.

    Every ``tolerance`` bounds the error of a block in operator norm.
    """

    share: ClassVar[float]  # of a method's precision that the blocks' own errors may use
    smallest: ClassVar[float]  # eigenvalue of σ_v that it can work with
    beyond: ClassVar[str]  # what a smaller one would take
    note: ClassVar[str]
    interval_note: ClassVar[str]

    def __init__(self, state: GibbsState) -> None:
        self.state, self.model, self.weights = state, state.model, state._weights()

    @abc.abstractmethod
    def interval(self) -> tuple[float, float]:
        """Bounds on the eigenvalues of σ_v."""

    def admits(self, lo: float, hi: float) -> bool:
        """Whether nothing known contradicts these bounds."""
        return lo <= 2.0 ** -len(self.model.visible) <= hi

    @abc.abstractmethod
    def width(self) -> float:
        """A bound on the spread of H's eigenvalues."""

    @abc.abstractmethod
    def evolution(
        self, time: float, wires: Sequence[int], direction: Sequence[int], tolerance: float
    ) -> Operator:
        """e^(−iHt). If there is a ``direction`` wire, its |1⟩ reverses the time."""

    @abc.abstractmethod
    def encode(
        self,
        function: Function,
        interval: tuple[float, float],
        gap: float,
        wires: Sequence[int],
        registers: Registers,
        tolerance: float,
    ) -> Encoding:
        """A block encoding of function(σ_v), where 0 ≤ function ≤ 1 on the interval.

        ``gap`` is the distance from the interval to the nearest singularity of the function.
        """

    @abc.abstractmethod
    def density_evolutions(
        self, control: int, wires: Sequence[int], registers: Registers, tolerance: float
    ) -> Callable[[np.ndarray, float], Operator]:
        """A function from weights and t to the controlled e^(itσ_v) of those weights."""


class Matrices(Synthesis):
    """Each block is computed classically and enters the circuit as one ``QubitUnitary``."""

    share = 0.0
    smallest = 1e-12
    beyond = "more digits than a float has"
    note = "Evolutions and block encodings were computed classically, as matrices."
    interval_note = "The spectral interval of σ_v was computed classically."

    @cached_property
    def _thermal(self) -> Thermal:
        n, remedy = len(self.model.wires), 'synthesis="gates" builds none. ' + REMEDY
        require_memory(f"The matrix blocks of {self.model}", 4096 << 2 * n, remedy)
        return thermal_state(self.model, self.weights)

    @cached_property
    def _visible(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(Reduced(self._thermal).dense())

    def interval(self) -> tuple[float, float]:
        return max(float(self._visible[0][0]), 0.0), float(self._visible[0][-1])

    def admits(self, lo: float, hi: float) -> bool:
        least, most = self.interval()
        return lo <= least + 1e-12 and most - 1e-12 <= hi

    def width(self) -> float:
        return float(np.ptp(self._thermal.energies))

    def evolution(
        self, time: float, wires: Sequence[int], direction: Sequence[int], tolerance: float
    ) -> Operator:
        matrix = self._thermal.dense(np.exp(-1j * time * self._thermal.energies))
        if direction:
            matrix = scipy.linalg.block_diag(matrix, matrix.conj().T)
        return QubitUnitary(matrix, wires=[*direction, *wires])

    def encode(
        self,
        function: Function,
        interval: tuple[float, float],
        gap: float,
        wires: Sequence[int],
        registers: Registers,
        tolerance: float,
    ) -> Encoding:
        values, vectors = self._visible
        kept = function(values.clip(*interval)).clip(0, 1)
        top, side = ((vectors * v) @ vectors.conj().T for v in (kept, np.sqrt(1 - kept**2)))
        flag = registers.take("the block encoding")
        matrix = np.block([[top, -side], [side, top]])
        return Encoding(QubitUnitary(matrix, wires=[*flag, *wires]), flag)

    def density_evolutions(
        self, control: int, wires: Sequence[int], registers: Registers, tolerance: float
    ) -> Callable[[np.ndarray, float], Operator]:
        spectra = {self.weights.tobytes(): self._visible}

        def evolution(weights: np.ndarray, time: float) -> Operator:
            if (key := weights.tobytes()) not in spectra:
                spectra[key] = np.linalg.eigh(Reduced(Thermal(self.model, weights)).dense())
            values, vectors = spectra[key]
            matrix = np.eye(2 * len(values), dtype=complex)
            matrix[len(values) :, len(values) :] = (
                vectors * np.exp(1j * time * values)
            ) @ vectors.conj().T
            return QubitUnitary(matrix, wires=[control, *wires])

        return evolution
