from ._batch_means import BatchMeans as BatchMeans, batch_means as batch_means
from ._quantile import Quantile as Quantile, quantile as quantile
from ._tally import Tally as Tally
from ._warm_up import mser as mser
