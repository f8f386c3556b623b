"""What a trained model keeps of its chains."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.engines.monte_carlo.predictor import ChainPredictor
from pennylane_qbm.engines.monte_carlo.structure import structure_of, to_rows, to_spins
from pennylane_qbm.model.table import TermTable


@dataclass(frozen=True)
class Trained:
    """``Result.approximation`` after training by chains. It is saved with the result.

    Attributes:
        states: Bit strings of the classical layer that are typical of the model, in hexadecimal.
            Annealing starts from their means, and is checked against them.
    """

    precision: float
    temperatures: int | None
    states: tuple[str, ...] = ()

    name = "trained by monte_carlo"

    def __post_init__(self) -> None:
        check_annealing(self.precision, self.temperatures)
        object.__setattr__(self, "states", tuple(bytes.fromhex(s).hex() for s in self.states))
        if len(set(map(len, self.states))) > 1:
            raise ValueError("It is damaged: the states of its chains differ in length.")

    @classmethod
    def of(cls, precision: float, temperatures: int | None, spins: np.ndarray) -> "Trained":
        """With these columns of spins as its states."""
        packed = np.packbits(to_rows(spins), axis=1)
        return cls(precision, temperatures, tuple(row.tobytes().hex() for row in packed))

    def predictor(
        self, table: TermTable, weights: np.ndarray, used: object = None
    ) -> ChainPredictor:
        """The last few are kept, so that a result does not repeat the annealing of its fit."""
        return _predictor(self, table, weights.tobytes())

    def __repr__(self) -> str:
        return f"<Markov chains: {len(self.states)} states>"


@lru_cache(maxsize=4)
def _predictor(trained: Trained, table: TermTable, weights: bytes) -> ChainPredictor:
    known = None
    if trained.states:
        packed = np.array([list(bytes.fromhex(state)) for state in trained.states], np.uint8)
        known = to_spins(np.unpackbits(packed, axis=1, count=structure_of(table).spins))
    options = trained.precision, trained.temperatures
    return ChainPredictor(table, np.frombuffer(weights), known, *options)


def check_annealing(precision: float, temperatures: int | None) -> None:
    """Check the two options that a result keeps."""
    _checks.positive("precision", precision)
    _checks.optional_integer("temperatures", temperatures, 1)
