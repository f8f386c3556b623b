"""The patch method's own loss: how well each wire is predicted from the wires near it."""

from pennylane_qbm.data.sources import Source
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.model.qbm import QBM, table_of


class ConditionalLoss(Loss):
    """Conditional likelihoods for rows and shots, and otherwise conditional relative entropies.

    It is no function of σ_v, so only the patch engine computes it.
    """

    function_name = "conditional"
    default_method = "patches"

    def name(self, *, on_device: bool) -> str:
        return "patch loss"

    def is_convex_for(self, model: QBM) -> bool:
        """Shots in one basis cannot move a weight across it away from zero, so they need noise."""
        is_blind = self.source.has_shots and table_of(model).is_off_diagonal.any()
        return not (model.hidden or is_blind)

    def is_mean_over(self, source: Source) -> bool:
        return source.has_shots or len(source.shares) > 1
