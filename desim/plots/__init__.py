"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from desim.plots._comparison import comparison
from desim.plots._estimates import convergence, weights
from desim.plots._experiments import narrowing, scenarios
from desim.plots._fits import fits, qq
from desim.plots._samples import histogram, sample_path
from desim.plots._tuning import levels, tilt

__all__ = [
    "comparison",
    "convergence",
    "fits",
    "histogram",
    "levels",
    "narrowing",
    "qq",
    "sample_path",
    "scenarios",
    "tilt",
    "weights",
]
