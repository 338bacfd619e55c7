"""Every estimator on every model for which it makes sense, against exact answers."""

import re
from pathlib import Path

import pytest
from scipy import special, stats

import desim
from desim import Bernoulli, ConditionalMC, Exponential, FallsTo, Normal, Reaches, models
from support.known_answers import assert_close

BUSIER = desim.PoissonProcess(times=(0, 6), rates=(1.5,))

#: The model, the question, its exact answer, an input to stratify on, and a tilt.
PROBLEMS = {
    "SingleServerQueue": (
        models.SingleServerQueue(horizon=10),
        Reaches("length", 5),
        0.1374693,
        "arrival",
        {"arrival": Exponential(rate=1.2)},
    ),
    # It opens after the last arrival, so the line is a Poisson count that stops at 8.
    "Bank": (
        models.Bank(
            arrival=desim.PoissonProcess(times=(0, 6), rates=(1.0,)),
            opens=6,
            closes=7,
            short_line=7,
            long_line=8,
        ),
        Reaches("waiting", 8),
        stats.poisson.sf(7, 6),
        "tellers",
        {"arrival": BUSIER},
    ),
    "Inventory": (
        models.Inventory(days=2),
        FallsTo("stock", 10),
        51 * 52 / 2 / 101**2,
        "demand",
        {"delivery": Bernoulli(p=0.9)},
    ),
    "ActivityNetwork": (
        models.ActivityNetwork(),
        Reaches("duration", 90),
        0.11301,
        "durations[12]",
        {"durations[9]": Exponential(mean=30)},
    ),
    "Cantilever": (
        models.Cantilever(),
        Reaches("displacement", 5),
        1 - 0.906688,
        "vertical",
        {"vertical": Normal(mean=1100, sd=100)},
    ),
    "Sum": (
        models.Sum(),
        Reaches("total", 15),
        special.gammaincc(10, 15),
        "terms[0]",
        {"terms": [Exponential(mean=1.5)] * 10},
    ),
    "MarkovChain": (
        models.MarkovChain([[1, 0, 0], [0.4, 0.5, 0.1], [0, 0, 1]], start=1, goal=2, avoid=0),
        Reaches("state", 2),
        0.2,
        "transitions[1]",
        {"transitions[1]": desim.Discrete(values=(0, 1, 2), probabilities=(0.2, 0.5, 0.3))},
    ),
    "RandomWalk": (
        models.RandomWalk(top=3),
        Reaches("position", 3),
        1 / 7,
        "up",
        {"up": Bernoulli(p=2 / 3)},
    ),
    "CouponCollector": (
        models.CouponCollector(desim.DiscreteUniform(low=1, high=2)),
        Reaches("draws", 5),
        1 / 8,
        "coupon",
        {"coupon": desim.Discrete(values=(1, 2), probabilities=(0.45, 0.55))},
    ),
}
#: The conditional forms, where they answer another question than that above.
BALKED = sum((k - 8) * stats.poisson.pmf(k, 6) for k in range(9, 60))
CONDITIONAL = {"Bank": ("abandoned", BALKED), "ActivityNetwork": (), "Cantilever": (), "Sum": ()}

ESTIMATORS = {
    "Crude": lambda model, input, tilt: desim.Crude(model),
    "ImportanceSampling": lambda model, input, tilt: desim.ImportanceSampling(model, tilt),
    "CrossEntropy": lambda model, input, tilt: desim.CrossEntropy(model),
    "Splitting": lambda model, input, tilt: desim.Splitting(model),
    "ControlVariates": lambda model, input, tilt: desim.ControlVariates(model),
    "Antithetic": lambda model, input, tilt: desim.Antithetic(model),
    "Stratified": lambda model, input, tilt: desim.Stratified(model, input),
    "QuasiMonteCarlo": lambda model, input, tilt: desim.QuasiMonteCarlo(model),
}
ON_CONDITIONAL = ["Crude", *(n for n in ESTIMATORS if getattr(desim, n).accepts_conditional)]
CASES = [(estimator, model, False) for estimator in ESTIMATORS for model in PROBLEMS]
CASES += [(estimator, model, True) for estimator in ON_CONDITIONAL for model in CONDITIONAL]


@pytest.mark.parametrize(("estimator", "name", "conditional"), CASES)
def test_every_estimator_on_every_model(estimator, name, conditional):
    model, target, exact, input, tilt = PROBLEMS[name]
    if conditional:
        model, (target, exact) = ConditionalMC(model), CONDITIONAL[name] or (target, exact)
    chosen = (
        model if conditional and estimator == "Crude" else ESTIMATORS[estimator](model, input, tilt)
    )
    no_kernel = conditional or estimator == "Splitting"
    estimate = chosen.estimate(target, n=1_500 if no_kernel else 8_000)
    assert_close(estimate, exact, within=0.1 if no_kernel else 0.05)
    assert no_kernel or estimate.engine == "compiled"


def test_no_model_is_left_out():
    assert set(PROBLEMS) == set(models.__all__)


def test_no_estimator_names_a_model():
    names = re.compile(rf"\b({'|'.join(models.__all__)}|desim\.models)\b")
    package = Path(desim.__file__).parent
    sources = list(package.glob("_estimators/*.py"))
    assert len(sources) > 10
    code = {path: re.sub(r'(?s)""".*?"""', "", path.read_text("utf-8")) for path in sources}
    assert [path.name for path in sources if names.search(code[path])] == []  # Examples may.
