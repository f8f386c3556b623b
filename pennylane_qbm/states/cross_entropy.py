"""−Tr[ρ log σ_v] from the eigenvectors of H, by the quickest route that keeps six digits.

The logarithm magnifies rounding wherever the data has weight and σ_v has almost none.
"""

import numpy as np

from pennylane_qbm.data.sources import Source
from pennylane_qbm.numerics.arrays import dagger
from pennylane_qbm.numerics.divided import FLOOR, logarithmic_means
from pennylane_qbm.states.eigensystem import Eigensystem
from pennylane_qbm.states.evaluation import EPSILON, Doubt, Evaluation
from pennylane_qbm.states.reduced import Reduced, positive_eigh
from pennylane_qbm.states.uncoupled import uncoupled_cross_entropy

_RESOLVED = 3e-8  # the most that the bound on rounding may be, for the quick route
_TOO_SMALL = "the data has weight where the model's visible state is below rounding error"
_UNDERFLOW = "the data has weight where the model's visible state is too small for a float"


def is_resolved(values: np.ndarray, rho: np.ndarray, reach: float) -> bool:
    """Whether eigenvalues from ``positive_eigh`` do, for the data in the same basis.

    Each is uncertain by ε·reach times the largest, and meets one column of ρ.
    """
    condition = (np.linalg.norm(rho, axis=-1) * values[..., -1:] / values).sum()
    return bool(EPSILON * reach * condition <= _RESOLVED)


def cross_entropy(system: Eigensystem, rho: np.ndarray, source: Source) -> Evaluation:
    """The cross entropy against ``rho``, the ``target_blocks`` of the source."""
    reduced = Reduced(system)
    values, bases = positive_eigh(reduced.blocks)
    turned = dagger(bases) @ rho @ bases
    if is_resolved(values, turned, system.reach) and not _underflows(values, turned):

        def gradient() -> np.ndarray:
            pulled = bases @ (turned / logarithmic_means(values)) @ dagger(bases)
            return system.table.transpose @ reduced.pullback(pulled, system.vectors, 1.0)

        return Evaluation(_value(reduced, values, turned), gradient)
    return uncoupled_cross_entropy(system.table, system.weights, source) or _checked(system, rho)


def _checked(system: Eigensystem, rho: np.ndarray) -> Evaluation:
    """The slow route, taken twice with different rounding. The difference estimates its error."""
    value, gradient, underflows = _graded(system, rho)
    if underflows:
        return Evaluation(value, lambda: gradient, Doubt(_UNDERFLOW, np.inf, np.inf))
    other_value, other_gradient, _ = _graded(system.jittered(), rho)
    errors = abs(value - other_value), float(abs(gradient - other_gradient).max())
    return Evaluation(value, lambda: gradient, Doubt.if_large(_TOO_SMALL, *errors))


def _graded(system: Eigensystem, rho: np.ndarray) -> tuple[float, np.ndarray, bool]:
    """The value and gradient from eigenvalues of full relative accuracy, and if any underflows."""
    reduced = Reduced(system)
    values, bases, vectors = reduced.graded_spectrum()
    turned = dagger(bases) @ rho @ bases
    words = reduced.pullback(turned / logarithmic_means(values), vectors, 1.0)
    gradient = system.table.transpose @ words
    return _value(reduced, values, turned), gradient, _underflows(values, turned)


def _value(reduced: Reduced, values: np.ndarray, rho: np.ndarray) -> float:
    logs = np.log(values) + reduced.log_scales[:, None, None]
    return float(-(rho.diagonal(axis1=-2, axis2=-1).real * logs).sum())


def _underflows(values: np.ndarray, rho: np.ndarray) -> bool:
    """Whether the data meets an eigenvalue that the floor on populations may have raised."""
    return bool((abs(rho[values < np.exp(FLOOR + 40)]) > 1e-12).any())
