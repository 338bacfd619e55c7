from ._batch_means import batch_means as batch_means
from ._quantile import quantile as quantile
from ._tally import Tally as Tally
from ._warm_up import mser as mser
