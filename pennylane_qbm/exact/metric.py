"""The Kubo–Mori metric: the curvature of the relative entropy between nearby models."""

from typing import Any

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.exact.reduced import Reduced, logarithmic_means, positive_eigh
from pennylane_qbm.exact.sectors import sectors_of
from pennylane_qbm.exact.thermal import Thermal, dagger, exp_slopes, thermal_state
from pennylane_qbm.model.qbm import QBM, check_model, check_weights


def metric(model: QBM, weights: Any, *, joint: bool = False) -> np.ndarray:
    """The Kubo–Mori metric g_kl = Tr[∂_k σ_v ∂_l log σ_v], computed classically.

    S(σ_v(θ)‖σ_v(θ + δ)) = δᵀgδ/2 to second order. With ``joint=True`` it is the metric of the whole
    state σ, hidden wires included, which is the Hessian of log Z.

    >>> print(qbm.metric(qbm.QBM.classical(1, 0), [0.5]).round(4))  # 1/cosh²(0.5)
    [[0.7864]]
    """
    check_model(model)
    weights, table, sectors = check_weights(weights, model), model._table, sectors_of(model)
    whole = joint or not model.hidden
    frame = sectors.frame
    entries = (
        sectors.count * sectors.size**2 if whole else 1 << frame.num_visible + frame.free_visible
    )
    require_memory(f"The metric of {model}", 32 * len(table.words) * entries, "Use L-BFGS.")
    thermal = thermal_state(model, weights)
    tangents = _joint_tangents(thermal) if whole else _visible_tangents(thermal)
    flat = tangents.reshape(len(tangents), -1).view(float)
    return table.transpose @ (table.transpose @ (flat @ flat.T)).T


def _centred(thermal: Thermal, word: int) -> np.ndarray:
    """P − ⟨P⟩ in the eigenbasis of H."""
    inner = dagger(thermal.vectors) @ thermal.sectors.times(word, thermal.vectors)
    diagonal = np.arange(thermal.sectors.size)
    inner[:, diagonal, diagonal] -= thermal.means[word]
    return inner


def _joint_tangents(thermal: Thermal) -> np.ndarray:
    roots = np.sqrt(exp_slopes(thermal.logs))
    return np.array([_centred(thermal, word) * roots for word in range(len(thermal.means))])


def _visible_tangents(thermal: Thermal) -> np.ndarray:
    reduced, vectors = Reduced(thermal), thermal.vectors
    values, bases = positive_eigh(reduced.blocks)
    slopes, bra = exp_slopes(reduced.logs), dagger(reduced.by_visible(vectors))
    scales = np.exp(reduced.log_scales / 2)[:, None, None, None] / np.sqrt(
        logarithmic_means(values)
    )
    tangents = []
    for word in range(len(thermal.means)):
        change = reduced.by_visible(vectors @ (_centred(thermal, word) * slopes)) @ bra
        blocks = change.reshape(reduced.shape[0], -1, *change.shape[1:]).sum(axis=1)
        tangents.append(dagger(bases) @ blocks @ bases * scales)
    return np.array(tangents)
