"""Rolling Value-at-Risk and Expected Shortfall, backtested and compared.

Returns are log returns. VaR and ES are positive losses in the units of the returns: side ``long`` loses ``-r``, side
``short`` loses ``r``. A forecast is labelled with the day it is for.

The names in ``__all__`` are the public interface; the modules behind them are not.
"""

from importlib import import_module
from typing import Any

from tailrisk.errors import InputError, TailriskWarning

__version__ = "0.1.0"

# Imported on first use, so that `import tailrisk` and `tailrisk --help` load no numerical library.
_HOMES = {
    "read_prices": "tailrisk.markets",
    "log_returns": "tailrisk.markets",
    "forecast": "tailrisk.forecasting.api",
    "forecast_latest": "tailrisk.forecasting.api",
    "parameter_paths": "tailrisk.forecasting.api",
    "fit": "tailrisk.forecasting.full_sample",
    "register_filter": "tailrisk.models.registration",
    "register_tail": "tailrisk.models.registration",
    "holm": "tailrisk.backtests",
    "backtest": "tailrisk.backtests",
    "compare": "tailrisk.comparison",
    "diagnose": "tailrisk.diagnostics",
    "spillover": "tailrisk.diagnostics",
    "open_results": "tailrisk.store",
    "sensitivity": "tailrisk.sensitivities",
}

__all__ = ["InputError", "TailriskWarning", "figures", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("tailrisk.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'tailrisk' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
