"""When the command and the scikit-learn estimator train by Markov chains."""

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.engines.monte_carlo.structure import is_two_layer
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.states.forms import form_of

_HOPELESS = 4096**3  # work at which one exact step takes several seconds


def needs_chains(model: QBM) -> bool:
    """Whether chains can train the model, and its exact sum would not fit in memory or in hours."""
    if not is_two_layer(table := table_of(model)):
        return False
    if (form := form_of(table)).work > _HOPELESS:
        return True
    try:
        form.check_size()
    except TooLargeError:
        return True
    return False
