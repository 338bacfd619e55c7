"""A chain's states, and how much they are worth."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._errors import UsageError, integer
from desim._types import Floats


def _autocorrelation(series: Floats) -> Floats:
    """At every lag. A series that never moves counts as perfectly correlated."""
    if np.ptp(series) == 0:
        return np.ones(len(series))
    centred = series - series.mean()
    spectrum = np.fft.rfft(centred / abs(centred).max(), 2 * len(series))
    covariances = np.fft.irfft(abs(spectrum) ** 2)[: len(series)]
    return np.asarray(covariances / covariances[0])


def _effective_size(series: Floats) -> float:
    """Geyer's estimate: sum pairs of lags for as long as they are positive and falling."""
    if np.ptp(series) == 0:
        return 1.0
    pairs = _autocorrelation(series)[: len(series) // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0.0).sum() - 1
    return len(series) / max(1.0, float(time))


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Chain:
    """The states of a Markov chain, as `metropolis_hastings` returns them.

    Attributes
    ----------
    samples : array
        The states that were kept, one a row.
    log_densities : array of float
        The log density at each.
    acceptance_rate : float
        The share of proposals that were accepted after the burn-in.
    warnings : tuple of str
        Any reasons not to trust the states.

    Examples
    --------
    >>> from desim.mcmc import metropolis_hastings
    >>> chain = metropolis_hastings(lambda x: -x * x / 2, 0, n=1000, step=2)
    >>> chain.samples.shape, bool(chain.effective_sample_size < 1000)
    ((1000,), True)
    """

    samples: NDArray[Any]
    log_densities: Floats
    acceptance_rate: float
    warnings: tuple[str, ...] = ()

    def _numbers(self) -> Floats:
        if self.samples.dtype.kind not in "biuf":
            raise UsageError("The chain's states are not numbers, so they have no autocorrelation.")
        return self.samples.astype(np.float64)

    def autocorrelation(self, lags: int = 50) -> Floats:
        """Each coordinate's autocorrelation, with one row for each lag from 0 on.

        Parameters
        ----------
        lags : int, default 50
            The greatest lag.
        """
        every = np.apply_along_axis(_autocorrelation, 0, self._numbers())
        return every[: integer("lags", lags, least=0) + 1]

    @property
    def effective_sample_size(self) -> Any:
        """For each coordinate, how many independent draws would give as good a mean."""
        return np.apply_along_axis(_effective_size, 0, self._numbers())[()]

    def __repr__(self) -> str:
        text = f"Chain of {len(self.samples):,} states, {self.acceptance_rate:.0%} accepted"
        if self.samples.dtype.kind in "biuf":
            text += f", effective sample size {np.min(self.effective_sample_size):,.0f}"
        return "\n".join([text, *self.warnings])
