"""Central differences: the derivative of a Lagrange interpolant (Lemma 12 of arXiv:1905.09902)."""

from math import comb, factorial

import numpy as np
from scipy.special import zeta


def central_stencil(order: int, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and coefficients for the derivative of a Gibbs state in a weight of unit norm.

    The step is the longest that keeps the error in trace norm within ``tolerance``, since the shot
    cost falls with its square. Derivatives are taken to be no larger than those of tanh, the
    response of a lone spin.
    """
    half = order // 2
    ranks = np.arange(1, half + 1)
    slopes = np.array([(-1) ** (j + 1) * comb(order, half + j) / j for j in range(1, half + 1)])
    slopes /= comb(order, half)
    tangent = (
        2 * (2 ** (order + 2) - 1) * zeta(order + 2) * factorial(order + 1) / np.pi ** (order + 2)
    )
    remainder = tangent / ((order + 1) * comb(order, half))
    step = min((tolerance / remainder) ** (1 / order), 0.5)
    return step * np.concatenate([ranks, -ranks]), np.concatenate([slopes, -slopes]) / step
