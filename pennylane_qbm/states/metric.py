"""The Kubo–Mori metric: the curvature of the relative entropy between nearby models."""

from typing import Any

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.model.qbm import QBM, check_model, check_weights, table_of
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.numerics.arrays import dagger
from pennylane_qbm.numerics.divided import exp_slopes, logarithmic_means
from pennylane_qbm.states.eigensystem import Eigensystem, eigensystem_of
from pennylane_qbm.states.evaluation import EPSILON, warn_if_large
from pennylane_qbm.states.reduced import Reduced, positive_eigh
from pennylane_qbm.states.sectors import sectors_of


def metric(model: QBM, weights: Any, *, joint: bool = False) -> np.ndarray:
    """The Kubo–Mori metric, which the natural gradient uses. It is computed classically.

    Its entries are g_kl = Tr[∂_k σ_v ∂_l log σ_v], for the visible state σ_v.

    S(σ_v(θ)‖σ_v(θ + δ)) = δᵀgδ/2 to second order. With ``joint=True`` it is the metric of the whole
    state σ, hidden wires included, which is the Hessian of log Z.

    >>> print(qbm.metric(qbm.QBM.classical(1, 0), [0.5]).round(4))  # 1/cosh²(0.5)
    [[0.7864]]
    """
    check_model(model)
    table, weights = table_of(model), check_weights(weights, model)
    found = curvature(table, weights, joint=joint)
    if table.num_hidden and not joint:
        values = positive_eigh(Reduced(eigensystem_of(table, weights)).blocks)[0]
        error = EPSILON * float((values[..., -1] / values[..., 0]).max())
        warn_if_large("The metric", error, "the model's visible state is nearly singular")
    return found


def curvature(table: TermTable, weights: np.ndarray, *, joint: bool) -> np.ndarray:
    """The metric, unchecked. An optimizer needs no more, since it tests each step."""
    sectors, whole = sectors_of(table), joint or not table.num_hidden
    frame = sectors.frame
    entries = (
        sectors.count * sectors.size**2 if whole else 1 << frame.num_visible + frame.free_visible
    )
    require_memory(f"The metric of {table}", 32 * len(table.words) * entries, "Use L-BFGS.")
    system = eigensystem_of(table, weights)
    tangents = _joint_tangents(system) if whole else _visible_tangents(system)
    flat = tangents.reshape(len(tangents), -1).view(float)
    return table.transpose @ (table.transpose @ (flat @ flat.T)).T


def _centred(system: Eigensystem, word: int) -> np.ndarray:
    """P − ⟨P⟩ in the eigenbasis of H."""
    inner = dagger(system.vectors) @ system.sectors.times(word, system.vectors)
    diagonal = np.arange(system.sectors.size)
    inner[:, diagonal, diagonal] -= system.means[word]
    return inner


def _joint_tangents(system: Eigensystem) -> np.ndarray:
    roots = np.sqrt(exp_slopes(system.logs))
    return np.array([_centred(system, word) * roots for word in range(len(system.means))])


def _visible_tangents(system: Eigensystem) -> np.ndarray:
    reduced, vectors = Reduced(system), system.vectors
    values, bases = positive_eigh(reduced.blocks)
    slopes, bra = exp_slopes(reduced.logs), dagger(reduced.by_visible(vectors))
    scales = np.exp(reduced.log_scales / 2)[:, None, None, None] / np.sqrt(
        logarithmic_means(values)
    )
    tangents = []
    for word in range(len(system.means)):
        change = reduced.by_visible(vectors @ (_centred(system, word) * slopes)) @ bra
        blocks = change.reshape(reduced.shape[0], -1, *change.shape[1:]).sum(axis=1)
        tangents.append(dagger(bases) @ blocks @ bases * scales)
    return np.array(tangents)
