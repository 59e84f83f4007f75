"""What a market's returns are like, whether a fit to them can be trusted, and whether risk spills between markets."""

from tailrisk.diagnostics.api import diagnose
from tailrisk.diagnostics.spillovers.api import spillover

__all__ = ["diagnose", "spillover"]
