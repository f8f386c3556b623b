"""When the command and the scikit-learn estimator train by Markov chains."""

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.states.forms import form_of
from pennylane_qbm.states.layers import is_two_layer

_HOPELESS = 4096**3  # work at which one exact step takes several seconds


def prefers_chains(model: QBM) -> bool:
    """Whether chains can train the model, and its exact sum would take hours or not fit."""
    table = table_of(model)
    return is_two_layer(table) and (form_of(table).work > _HOPELESS or needs_chains(model))


def needs_chains(model: QBM) -> bool:
    """Whether chains can train the model, and its exact sum would not fit in memory."""
    if not is_two_layer(table := table_of(model)):
        return False
    try:
        form_of(table).check_size()
    except TooLargeError:
        return True
    return False
