from . import (
    data as data,
    mcmc as mcmc,
    optimize as optimize,
    plots as plots,
    stats as stats,
    teaching as teaching,
)
from ._comparison.agreement import Agreement as Agreement, check_tuning as check_tuning
from ._comparison.comparison import compare as compare, grid as grid
from ._comparison.efficiency import (
    EstimatorComparison as EstimatorComparison,
    compare_estimators as compare_estimators,
)
from ._comparison.estimator_check import (
    EstimatorCheck as EstimatorCheck,
    check_estimator as check_estimator,
)
from ._comparison.grids import Grid as Grid
from ._comparison.ranking import Comparison as Comparison, Difference as Difference
from ._distributions.base import Distribution as Distribution
from ._distributions.continuous import (
    Erlang as Erlang,
    Gamma as Gamma,
    Lognormal as Lognormal,
    Normal as Normal,
    Triangular as Triangular,
    Uniform as Uniform,
    Weibull as Weibull,
)
from ._distributions.discrete import (
    Bernoulli as Bernoulli,
    Constant as Constant,
    Discrete as Discrete,
    DiscreteUniform as DiscreteUniform,
    Geometric as Geometric,
)
from ._distributions.exponential import Exponential as Exponential
from ._distributions.mixture import Mixture as Mixture
from ._distributions.poisson import Poisson as Poisson
from ._distributions.poisson_process import PoissonProcess as PoissonProcess
from ._distributions.recorded import Empirical as Empirical, Recorded as Recorded
from ._distributions.rejection import Rejection as Rejection
from ._distributions.truncated import Truncated as Truncated
from ._distributions.vectors import Permutation as Permutation, Sphere as Sphere
from ._engines.explanation import Explanation as Explanation, explain as explain
from ._errors import EstimateWarning as EstimateWarning, UsageError as UsageError
from ._estimators.cross_entropy.estimator import CrossEntropy as CrossEntropy, Tuning as Tuning
from ._estimators.cross_entropy.routes import Route as Route
from ._estimators.curves.result import Curve as Curve
from ._estimators.draft import Draft as Draft
from ._estimators.estimate import Estimate as Estimate
from ._estimators.estimator import (
    ConditionalMC as ConditionalMC,
    Crude as Crude,
    Estimator as Estimator,
)
from ._estimators.importance import ImportanceSampling as ImportanceSampling
from ._estimators.long_run.questions import (
    mean_time_to as mean_time_to,
    steady_state as steady_state,
)
from ._estimators.splitting.estimator import Splitting as Splitting
from ._estimators.variance_reduction.antithetic import Antithetic as Antithetic
from ._estimators.variance_reduction.controls import ControlVariates as ControlVariates
from ._estimators.variance_reduction.quasi import QuasiMonteCarlo as QuasiMonteCarlo
from ._estimators.variance_reduction.stratified import Stratified as Stratified
from ._experiment.batch import Batch as Batch, Sample as Sample
from ._experiment.pilot import Pilot as Pilot
from ._experiment.replicate import check_engines as check_engines, replicate as replicate
from ._model.inputs import inputs as inputs
from ._model.kernel_api import KernelRun as KernelRun, compiled as compiled
from ._model.model import Model as Model
from ._model.run import Delay as Delay, Run as Run
from ._model.scheduled_resource import ScheduledResource as ScheduledResource
from ._model.targets import (
    FallsTo as FallsTo,
    Given as Given,
    Ratio as Ratio,
    Reaches as Reaches,
    Target as Target,
)
from ._sampling.mixtures import MixedTilt as MixedTilt
from ._sampling.tilts import LevelTilt as LevelTilt
from ._scenarios.experiment import experiment as experiment
from ._scenarios.result import Experiment as Experiment
from ._sensitivity.derivatives import derivative as derivative, gradient as gradient
from ._sensitivity.gradients import Derivative as Derivative, Gradient as Gradient
from ._streams.adapters import AntitheticStream as AntitheticStream, NumPyStream as NumPyStream
from ._streams.base import RandomStream as RandomStream
from ._streams.mrg32k3a import MRG32k3a as MRG32k3a
from ._streams.sobol import SobolStream as SobolStream
from ._tracing.records import Record as Record
from ._tracing.trace import Trace as Trace, trace as trace
from .stats._weights import Diagnostics as Diagnostics

__version__: str
