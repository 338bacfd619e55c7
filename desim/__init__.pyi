from . import (
    data as data,
    mcmc as mcmc,
    optimize as optimize,
    plots as plots,
    stats as stats,
    teaching as teaching,
)
from ._analysis.agreement import check_tuning as check_tuning
from ._analysis.comparison import compare as compare, grid as grid
from ._analysis.derivatives import derivative as derivative, gradient as gradient
from ._analysis.efficiency import compare_estimators as compare_estimators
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
from ._distributions.poisson import Poisson as Poisson
from ._distributions.poisson_process import PoissonProcess as PoissonProcess
from ._distributions.recorded import Empirical as Empirical, Recorded as Recorded
from ._distributions.rejection import Rejection as Rejection
from ._distributions.truncated import Truncated as Truncated
from ._distributions.vectors import Permutation as Permutation, Sphere as Sphere
from ._errors import EstimateWarning as EstimateWarning, UsageError as UsageError
from ._estimators.antithetic import Antithetic as Antithetic
from ._estimators.controls import ControlVariates as ControlVariates
from ._estimators.cross_entropy import CrossEntropy as CrossEntropy
from ._estimators.estimate import Estimate as Estimate
from ._estimators.estimator import (
    ConditionalMC as ConditionalMC,
    Crude as Crude,
    Estimator as Estimator,
)
from ._estimators.importance import ImportanceSampling as ImportanceSampling
from ._estimators.quasi import QuasiMonteCarlo as QuasiMonteCarlo
from ._estimators.splitting import Splitting as Splitting
from ._estimators.steady_state import steady_state as steady_state
from ._estimators.stratified import Stratified as Stratified
from ._execution.batch import Batch as Batch, Sample as Sample
from ._execution.pilot import Pilot as Pilot
from ._execution.replicate import check_engines as check_engines, replicate as replicate
from ._model.inputs import inputs as inputs
from ._model.kernel_api import KernelRun as KernelRun, compiled as compiled
from ._model.model import Model as Model
from ._model.run import Run as Run
from ._model.targets import FallsTo as FallsTo, Reaches as Reaches, Target as Target
from ._model.tilts import LevelTilt as LevelTilt
from ._streams.adapters import AntitheticStream as AntitheticStream, NumPyStream as NumPyStream
from ._streams.base import RandomStream as RandomStream
from ._streams.mrg32k3a import MRG32k3a as MRG32k3a
from ._streams.sobol import SobolStream as SobolStream
from ._tracing.trace import Trace as Trace, trace as trace
