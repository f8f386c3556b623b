"""Data sets that the command makes for itself."""

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.linalg

from pennylane_qbm.data.target import Target
from pennylane_qbm.model.pauli import Word, dense


def bars_and_stripes(side: int = 2) -> Target:
    """Every side × side image whose rows, or whose columns, are all alike, with equal weight."""
    stripes = np.array([np.tile(line, (side, 1)) for line in product((0, 1), repeat=side)])
    images = np.concatenate([stripes, stripes.transpose(0, 2, 1)])
    return Target.from_samples(np.unique(images.reshape(len(images), -1), axis=0))


def ising_chain(sites: int = 4) -> Target:
    """The thermal state at β = 1 of the open chain H = −Σ Z_i Z_(i+1) − Σ X_i."""
    letters = [{i: "X"} for i in range(sites)] + [{i: "Z", i + 1: "Z"} for i in range(sites - 1)]
    state = scipy.linalg.expm(dense(tuple((Word.of(p, sites), 1.0) for p in letters), sites).real)
    return Target.from_density_matrix(state / state.trace())


# Each name, with its generator and the largest size that it takes.
GENERATED: dict[str, tuple[Callable[..., Target], int]] = {
    "bars-and-stripes": (bars_and_stripes, 12),
    "ising-chain": (ising_chain, 10),
}
