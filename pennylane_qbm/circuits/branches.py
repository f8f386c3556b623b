"""Running a circuit on a mixed state as several circuits on pure ones."""

from collections.abc import Sequence
from functools import singledispatch
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator


class Branch(NamedTuple):
    """One circuit, whose outcomes count with this weight.

    ``chance`` is the probability with which it was picked, or 0 if it could be picked twice.
    """

    weight: float
    operations: Sequence[Operator]
    chance: float = 1.0


@singledispatch
def alternatives(op: Operator, draw: int) -> list[Branch] | None:
    """What to run in place of an operation that is a mixture. ``draw`` tells draws apart."""
    return None


def branches_of(operations: Sequence[Operator], draw: int = 0) -> list[Branch]:
    """The circuits that together stand for this one.

    Several mixtures give every combination of their branches.
    """
    mixtures = {i: found for i, op in enumerate(operations) if (found := alternatives(op, draw))}
    if not mixtures:
        return [Branch(1.0, operations)]
    if len(mixtures) > 1 and any(b.chance < 1 for found in mixtures.values() for b in found):
        raise ValueError(
            f"A sampled mixture must be the only mixture in its circuit; got {len(mixtures)}. "
            "Leave max_circuits out."
        )
    branches = []
    for parts in product(*mixtures.values()):
        chosen = {i: part.operations for i, part in zip(mixtures, parts, strict=True)}
        gates = [gate for i, op in enumerate(operations) for gate in chosen.get(i, [op])]
        branches.append(Branch(prod(part.weight for part in parts), gates, parts[0].chance))
    return branches


def scatter_of(draws: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The covariance of the sum of these rows, which were picked without replacement.

    This is Hájek's approximation. It holds a share 1 − chance of each row's own noise.
    """
    deviations = draws - np.average(draws, axis=0, weights=1 - chances)
    return (deviations.T * (1 - chances)) @ deviations * (len(draws) / (len(draws) - 1))
