"""The blocks that general gradients are made of."""

import abc
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from pennylane.operation import Operator

from pennylane_qbm.circuits.experiment import Registers
from pennylane_qbm.circuits.gibbs import GibbsState, weights_of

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
        self.state, self.model, self.weights = state, state.model, weights_of(state)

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
