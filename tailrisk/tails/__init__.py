"""A tail turns a window's standardised residuals into a quantile and a shortfall. To add one, add a file and a line."""

from tailrisk.tails.base import Tail
from tailrisk.tails.ged import Ged
from tailrisk.tails.gev import Gev
from tailrisk.tails.gpd import Gpd
from tailrisk.tails.hs import Historical
from tailrisk.tails.normal import Normal
from tailrisk.tails.semivar import SemiVariance
from tailrisk.tails.skewt import SkewT
from tailrisk.tails.student import StudentT
from tailrisk.tails.whs import AgeWeighted

_ALL = (
    Normal(),
    StudentT(),
    Ged(),
    SkewT(),
    SemiVariance(),
    Historical(),
    AgeWeighted(),
    Gpd(),
    Gev(),
)
TAILS: dict[str, Tail] = {tail.name: tail for tail in _ALL}
