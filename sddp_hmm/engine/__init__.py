"""SDDP for any Pyomo stage model. It knows nothing of water."""

from sddp_hmm.engine.errors import ModelError, ScalingWarning, StageError
from sddp_hmm.engine.graph import Graph
from sddp_hmm.engine.model import Model, Training
from sddp_hmm.engine.passes import Paths
from sddp_hmm.engine.risk import MeanCVaR
from sddp_hmm.engine.simulation import Simulation
from sddp_hmm.engine.stage import Stage
from sddp_hmm.engine.stopping import Converged, Iteration, IterationLimit, TimeLimit

__all__ = [
    "Converged",
    "Graph",
    "Iteration",
    "IterationLimit",
    "MeanCVaR",
    "Model",
    "ModelError",
    "Paths",
    "ScalingWarning",
    "Simulation",
    "Stage",
    "StageError",
    "TimeLimit",
    "Training",
]
