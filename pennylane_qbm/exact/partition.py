"""log Z and its gradient, by the cheapest route that the model allows."""

from itertools import compress

import numpy as np

from pennylane_qbm.exact import factorised
from pennylane_qbm.exact.evaluation import Evaluation, Loss
from pennylane_qbm.exact.sectors import sectors_of
from pennylane_qbm.exact.thermal import thermal_state
from pennylane_qbm.model.qbm import QBM, from_sentences


def log_partition(model: QBM) -> Loss:
    """log Z. Its gradient is −Tr[σ G_k]."""
    table, layers = model._table, factorised.cheapest(model)

    def from_sectors(weights: np.ndarray) -> Evaluation:
        thermal = thermal_state(model, weights)
        return Evaluation(thermal.log_partition, lambda: -(table.transpose @ thermal.means))

    if layers is None:
        sectors_of(model)  # refuses now what is too large
        return from_sectors
    features = layers.all_features()

    def from_layers(weights: np.ndarray) -> Evaluation:
        coefficients = table.matrix @ weights
        value, logs = layers.distribution(coefficients)
        return Evaluation(
            value, lambda: -(table.transpose @ layers.means(coefficients, features, np.exp(logs)))
        )

    return from_layers


def log_partition_within(model: QBM, kept: np.ndarray) -> Loss:
    """The same, from the ``kept`` words alone, whenever the others are absent from H."""
    table, general = model._table, log_partition(model)
    sentences = [((word, 1.0),) for word in compress(table.words, kept)]
    smaller = log_partition(from_sentences(sentences, model.visible, model.hidden))
    to_terms = table.transpose[:, kept]

    def loss(weights: np.ndarray) -> Evaluation:
        coefficients = table.matrix @ weights
        if coefficients[~kept].any():
            return general(weights)
        found = smaller(coefficients[kept])
        return Evaluation(found.value, lambda: to_terms @ found.gradient())

    return loss
