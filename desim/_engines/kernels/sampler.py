"""Tilting and weighing for every kernel. It mirrors `FixedRun` and `LevelRun` draw for draw.

It is compiled once, apart from the kernels, and only when something is tilted or varies with time.
It cannot raise: after a failure the run's status is set, and what it returns is ignored.
"""

from math import inf, log
from typing import Any

from numba.extending import register_jitable

from desim._distributions import rate_tables
from desim._engines.kernels import layout as at
from desim._engines.kernels.memory import (
    buffer_at,
    call_formula,
    clock_at,
    floats_at,
    input_at,
    ints_at,
    run_at,
)
from desim._engines.kernels.runtime import Function, ask_python, take
from desim._sampling.plan import DRAWS, EXPOSURE, FIRINGS, IMPOSSIBLE, TOTALS


def part(function: Function) -> Function:
    return register_jitable(_nrt=False, error_model="numpy")(function)  # type: ignore[no-any-return]


part(rate_tables.piece)
part(rate_tables.rate)


@part
def _formula(run: Any, index: int, request: int, x: float) -> Any:
    distribution = input_at(run.inputs, index)
    address, parameters = distribution.own_inverse, distribution.own_p
    if request == at.TILT_HAZARD:
        address, parameters = distribution.tilt_hazard, distribution.tilt_p
    elif distribution.rate > 0.0:
        return x * distribution.rate if request == at.HAZARD else x / distribution.rate
    elif request == at.HAZARD:
        address = distribution.own_hazard
    if address:
        return call_formula(address, (x, floats_at(parameters)))
    run.argument = x
    ask_python(run, request, index)
    return run.argument


@part
def _column(run: Any, channel: int, address: int, column: int) -> Any:
    return floats_at(address + column * buffer_at(run.buffers, channel).column_bytes)[0]


@part
def _wait(run: Any, hazard_at: int, inverse_at: int, table: int, hazard: float) -> Any:
    """The time from now in which a Poisson process gathers this much hazard."""
    gathered = call_formula(hazard_at, (run.now, floats_at(table)))
    return max(0.0, call_formula(inverse_at, (gathered + hazard, floats_at(table))) - run.now)


@part
def _log_survival_ratio(run: Any, index: int, start: float, age: float) -> Any:
    timed = input_at(run.inputs, index).timed
    end = start + age if timed else age
    nominal = _formula(run, index, at.HAZARD, end)
    if nominal == inf:
        return IMPOSSIBLE
    ratio = _formula(run, index, at.TILT_HAZARD, end) - nominal
    if timed:
        ratio -= _formula(run, index, at.TILT_HAZARD, start) - _formula(
            run, index, at.HAZARD, start
        )
    return ratio


@part
def _rate(time: float, is_table: int, parameters: int) -> Any:
    p = floats_at(parameters)
    return rate_tables.rate(time, p) if is_table else p[0]


@part
def _draw_fixed(run: Any, index: int, as_delay: bool) -> Any:
    distribution, address = input_at(run.inputs, index), take(run, index)
    if address == 0:
        return 0.0
    variate = floats_at(address)[0]
    if not distribution.timed:
        ratio = _column(run, index, address, 1)
    else:
        variate = _wait(
            run, distribution.tilt_hazard, distribution.tilt_inverse, distribution.tilt_p, variate
        )
        nominal = _rate(run.now + variate, distribution.own_table, distribution.own_p)
        tilted = _rate(run.now + variate, distribution.tilt_table, distribution.tilt_p)
        ratio = _log_survival_ratio(run, index, run.now, variate)
        if variate < inf:
            ratio = ratio + log(nominal / tilted) if nominal and tilted else IMPOSSIBLE
        elif as_delay:
            ratio = 0.0
    run.log_weight += ratio
    if as_delay:
        clock = clock_at(run.clocks, run.clock_count)
        clock.origin, clock.ratio = run.now, ratio
    return variate


@part
def _tally(run: Any, distribution: Any, slot: int, amount: float) -> None:
    if distribution.statistics_stride:
        floats_at(run.tally)[
            distribution.statistics_start + run.band * distribution.statistics_stride + slot
        ] += amount


@part
def _settle(run: Any, place: int, fires: bool) -> None:
    """Counts a running delay into the weight, up to now."""
    clock = clock_at(run.clocks, place)
    distribution = input_at(run.inputs, clock.input)
    if distribution.factors:
        factor = floats_at(distribution.factors)[run.band]
        exposure = clock.budget / factor
        if fires:
            run.log_weight -= log(factor)
            _tally(run, distribution, FIRINGS, 1.0)
        elif run.now > clock.origin:
            gained = _formula(run, clock.input, at.HAZARD, run.now - clock.origin) - clock.gathered
            exposure = max(0.0, min(gained, exposure))
        else:
            exposure = 0.0
        clock.gathered += exposure
        clock.budget = max(0.0, clock.budget - factor * exposure)
        run.log_weight += (factor - 1.0) * exposure
        _tally(run, distribution, EXPOSURE, exposure)
    elif distribution.fixed and not distribution.discrete and not fires:
        survival = _log_survival_ratio(run, clock.input, clock.origin, run.now - clock.origin)
        run.log_weight += survival - clock.ratio


@part
def _time_left(run: Any, index: int, clock: Any) -> Any:
    factor = floats_at(input_at(run.inputs, index).factors)[run.band]
    age = _formula(run, index, at.INVERSE, clock.gathered + clock.budget / factor)
    return max(0.0, clock.origin + age - run.now) if age >= 0.0 else age


@part
def _enter(run: Any, band: int) -> None:
    for place in range(run.clock_count):
        _settle(run, place, False)
    left, run.band = run.band, band
    for place in range(run.clock_count):
        clock = clock_at(run.clocks, place)
        factors = input_at(run.inputs, clock.input).factors
        if factors and floats_at(factors)[left] != floats_at(factors)[band]:
            clock.time = run.now + _time_left(run, clock.input, clock)


@part
def _draw(run: Any, index: int, as_delay: bool) -> Any:
    distribution = input_at(run.inputs, index)
    if distribution.fixed:
        return _draw_fixed(run, index, as_delay)
    channel, by_hazard = index, as_delay and distribution.factors != 0
    if distribution.lanes:
        run.left -= 1
        if run.left == -1:
            run.followed = -1
            _enter(run, run.bands)
        if not by_hazard:
            channel = ints_at(distribution.lanes)[run.band]
    address = take(run, channel)
    if address == 0:
        return 0.0
    variate = floats_at(address)[0]
    if by_hazard:
        clock = clock_at(run.clocks, run.clock_count)
        clock.budget, clock.origin = variate, 0.0 if distribution.timed else run.now
        clock.gathered = _formula(run, index, at.HAZARD, run.now) if distribution.timed else 0.0
        return _time_left(run, index, clock)
    if distribution.lanes:
        run.log_weight += _column(run, channel, address, 1)
        if distribution.statistics_stride:
            _tally(run, distribution, DRAWS, 1.0)
            slot = TOTALS + int(_column(run, channel, address, 2))
            _tally(run, distribution, slot, _column(run, channel, address, 3))
    return (
        _wait(run, distribution.own_hazard, distribution.own_inverse, distribution.own_p, variate)
        if distribution.timed
        else variate
    )


@part
def sample(address: int, action: int, subject: int, value: float) -> Any:
    run = run_at(address, 0)
    if action == at.DRAW or action == at.START:
        return _draw(run, subject, action == at.START)
    if action == at.OBSERVE:
        edges, band = floats_at(run.edges), run.band
        while band > 0 and value < edges[band - 1]:
            band -= 1
        while band < run.bands - 1 and value >= edges[band]:
            band += 1
        if band != run.band:
            _enter(run, band)
    elif action == at.FINISH:
        for place in range(run.clock_count):
            _settle(run, place, False)
    else:
        _settle(run, subject, action == at.FIRE)
        # The runtime moves up the later clocks' times and tags; the rest is ours.
        for later in range(subject, run.clock_count - 1):
            clock, following = clock_at(run.clocks, later), clock_at(run.clocks, later + 1)
            clock.origin, clock.gathered = following.origin, following.gathered
            clock.budget, clock.ratio = following.budget, following.ratio
    return 0.0
