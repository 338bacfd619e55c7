from ._columns import read_column as read_column, read_times as read_times
from ._durations import Durations as Durations
from ._fit import Fit as Fit, Ranking as Ranking, fit as fit
from ._log import Log as Log, read_log as read_log
from ._rates import read_rates as read_rates
