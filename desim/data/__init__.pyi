from ._columns import read_column as read_column, read_times as read_times
from ._fit import fit as fit
from ._rates import read_rates as read_rates
