"""Every replication's outputs, and the check that both engines give the same ones."""

from functools import partial
from typing import Any

import numpy as np

from desim._engines.choice import Engine
from desim._engines.outputs import joined_columns
from desim._experiment.batch import Batch, Tilt, outcomes_of, scores_of
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.progress import stop_of
from desim._model.targets import Target
from desim._types import Floats


def _outputs(model: Model, batch: Batch) -> tuple[dict[str, Floats], int]:
    return outcomes_of(batch, model).outputs, len(batch)


def replicate(
    model: Model,
    n: int = 10_000,
    *,
    seed: int = 0,
    workers: int = 1,
    executor: Any = None,
    engine: Engine = "auto",
) -> dict[str, Floats]:
    """Runs replications of a model, and gives every value of every output.

    Parameters
    ----------
    model : Model
        The model to simulate.
    n : int
        The number of replications.
    seed : int
        Chooses the random numbers.
    workers : int
        How many cores to use. The result does not depend on it.
    executor : optional
        A `concurrent.futures` executor or a Dask client to run on instead.
    engine : {"auto", "simpy", "compiled"}
        What runs the model.

    Returns
    -------
    dict
        By output, an array with one value a replication. It is NaN where the output is undefined.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> desim.replicate(Sum(), n=100)["total"].shape
    (100,)
    """
    with Study(seed=seed, workers=workers, executor=executor, engine=engine) as study:
        batch = study.batch(n)
        study.expect(len(batch))
        parts = study.each(partial(_outputs, model), batch, "Replicating")
    return joined_columns(*zip(*parts, strict=True))


def check_engines(
    model: Model,
    target: Target | None = None,
    *,
    tilt: Tilt | None = None,
    n: int = 100,
    seed: int = 0,
    tolerance: float = 1e-7,
) -> None:
    """Checks that the compiled engine and SimPy agree in every replication.

    It compares each output and the likelihood ratio.

    Parameters
    ----------
    model : Model
        The model to simulate.
    target : Target, optional
        If it is an event, how far each replication got towards it is compared too.
    tilt : optional
        A change of measure to run under, as for `ImportanceSampling`.
    n : int
        The number of replications.
    seed : int
        Chooses the random numbers.
    tolerance : float
        The difference that is allowed, both relative and absolute.

    Raises
    ------
    AssertionError
        It names the first replication in which they differ.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> desim.check_engines(Sum(), n=10)
    """
    stop = stop_of(target)
    accounts = []
    for engine in ("compiled", "simpy"):
        with Study(seed=seed, workers=1, executor=None, engine=engine) as study:
            batch = study.batch(n)
            outcomes = outcomes_of(batch, model, stop=stop, tilt=tilt)
            account = {"the log likelihood ratio": outcomes.log_weights}
            if stop is not None:
                account[f"the extreme of {stop.name}"] = stop.sign * scores_of(
                    batch, model, stop, outcomes
                )
            if not outcomes.stopped.all():
                account |= {f"the output {name}": v for name, v in outcomes.outputs.items()}
            accounts.append(account)
            study.engines.warnings.clear()  # They are about the model, not about its kernel.
    compiled, simpy = accounts
    for label in compiled | simpy:
        if label not in compiled or label not in simpy:
            raise AssertionError(f"Only one of the engines gives {label}.")
        close = np.isclose(compiled[label], simpy[label], tolerance, tolerance, equal_nan=True)
        if not close.all():
            row = int(close.argmin())
            raise AssertionError(
                f"The engines disagree on {label} in replication {row} with seed {seed}: "
                f"the kernel gives {compiled[label][row]}, and simulate {simpy[label][row]}."
            )
