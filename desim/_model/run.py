"""One replication as a model sees it. Each engine gives its own implementation."""

from typing import Any

import simpy

from desim.stats._tally import Tally


class Run:
    """What `Model.simulate` draws from, waits on and reports to. desim makes it."""

    @property
    def env(self) -> simpy.Environment:
        """The replication's SimPy environment, made on first use."""
        raise NotImplementedError

    @property
    def state(self) -> dict[str, Any]:
        """Yours, for what `simulate` must hand to `Model.log_likelihood_ratio`."""
        raise NotImplementedError

    @property
    def log_likelihood_ratio(self) -> float:
        """The log of the replication's weight so far, with its unfinished delays."""
        raise NotImplementedError

    def draw(self, name: str) -> Any:
        """The next variate of the input `name`."""
        raise NotImplementedError

    def delay(self, name: str) -> simpy.Event:
        """An event that fires after the next variate of the input `name`."""
        raise NotImplementedError

    def observe(self, name: str, value: float) -> None:
        """Notes that the level `name`, such as a queue's length, now has this value."""
        raise NotImplementedError

    def warm_up(self, time: float) -> None:
        """Leaves what happens before `time` out of statistics and events. Call it first."""
        raise NotImplementedError

    def time_average(self, name: str) -> float:
        """The mean of a level over time so far. It counts as 0 until it is first observed."""
        raise NotImplementedError

    def tally(self, name: str, value: float) -> None:
        """Counts one value, such as a customer's wait, unless the run is still warming up."""
        raise NotImplementedError

    def tallied(self, name: str) -> Tally:
        """The count, mean, variance and extremes of what has been tallied as `name`, if any."""
        raise NotImplementedError

    def watch(self, name: str, resource: simpy.Resource) -> None:
        """Observes the number of a resource's users, from now on, as the level `name`."""
        raise NotImplementedError

    def utilisation(self, name: str) -> float:
        """The mean share of a watched resource's capacity that has been in use."""
        raise NotImplementedError

    def log(self, event: str, /, **fields: Any) -> None:
        """Adds a line to the event trace, if one is being taken."""
        raise NotImplementedError
