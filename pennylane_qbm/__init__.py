"""Quantum Boltzmann machines with hidden units, for PennyLane (arXiv:1905.09902)."""

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.circuits.amplitude import AmplitudeEstimation, GroverPhaseEstimation
from pennylane_qbm.circuits.backend import BudgetError
from pennylane_qbm.circuits.density import DensityBlockEncoding, DensityEvolution, SampledEvolution
from pennylane_qbm.circuits.experiment import Estimate
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.circuits.qsp import QSP
from pennylane_qbm.circuits.trotter import TrotterEvolution
from pennylane_qbm.circuits.tuning import Shallow
from pennylane_qbm.data.target import Target
from pennylane_qbm.exact.metric import metric
from pennylane_qbm.gradients.exact import Exact, exact_grad
from pennylane_qbm.gradients.lcu import LCU, lcu_grad
from pennylane_qbm.gradients.resolvent import Resolvent, resolvent_grad
from pennylane_qbm.gradients.spectral import SpectrumError
from pennylane_qbm.gradients.thermal import thermal_grad
from pennylane_qbm.gradients.variational import Variational, variational_grad
from pennylane_qbm.measurements import relative_entropy, variational_bound
from pennylane_qbm.model.qbm import QBM
from pennylane_qbm.training.fit import fit
from pennylane_qbm.training.history import Step
from pennylane_qbm.training.inspection import Cost, cost, estimate_gradient
from pennylane_qbm.training.qnode import qnode
from pennylane_qbm.training.result import Result, load

__version__ = "0.1.0"
__all__ = [
    "LCU",
    "QBM",
    "QSP",
    "AmplitudeEstimation",
    "BudgetError",
    "Cost",
    "DensityBlockEncoding",
    "DensityEvolution",
    "Estimate",
    "Exact",
    "GibbsState",
    "GroverPhaseEstimation",
    "Resolvent",
    "Result",
    "SampledEvolution",
    "Shallow",
    "SpectrumError",
    "Step",
    "Target",
    "TooLargeError",
    "TrotterEvolution",
    "Variational",
    "cost",
    "estimate_gradient",
    "exact_grad",
    "fit",
    "lcu_grad",
    "load",
    "metric",
    "qnode",
    "relative_entropy",
    "resolvent_grad",
    "thermal_grad",
    "variational_bound",
    "variational_grad",
]
