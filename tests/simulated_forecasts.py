"""Forecasts with a known truth, for the tests of backtests and comparisons."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import tailrisk


def with_violations(days, positions):
    """A VaR of 1, an ES of 1.5, and a loss of 2 on the given days."""
    returns = np.full(days, 0.3)
    returns[list(positions)] = -2.0
    return pd.DataFrame({"returns": returns, "VaR": 1.0, "ES": 1.5, "volatility": 1.0})


def normal_series(days, confidence=0.975, seed=0, scale=1.0):
    """Normal returns with a wandering volatility, and their true VaR and ES times `scale`."""
    rng = np.random.default_rng(seed)
    volatility = 0.01 * np.exp(0.7 * np.sin(np.arange(days) / 40 + seed))
    z = stats.norm.ppf(confidence)
    columns = {
        "returns": volatility * rng.standard_normal(days),
        "VaR": scale * z * volatility,
        "ES": scale * stats.norm.pdf(z) / (1 - confidence) * volatility,
        "volatility": scale * volatility,
    }
    return pd.DataFrame(columns, pd.bdate_range("2005-01-03", periods=days, name="time"))


def grid(days=1000, scales=None, markets=("A", "B"), confidence=(0.95, 0.99)):
    """A dataset in the engine's layout. Each model is the truth times its scale."""
    scales = scales or {"true": 1.0, "low": 0.6, "high": 1.6}
    truth = np.array(
        [[normal_series(days, level, seed) for level in confidence] for seed in range(len(markets))]
    )  # market, confidence, time, column
    coords = {
        "market": np.array(markets, dtype=object),
        "model": np.array(list(scales), dtype=object),
        "window": [500],
        "side": np.array(["long", "short"], dtype=object),
        "confidence": list(confidence),
        "time": normal_series(days).index,
    }
    ones = xr.DataArray(np.ones([len(labels) for labels in coords.values()]), coords)
    scaled = ones * xr.DataArray(list(scales.values()), dims="model")
    returns, var, es, volatility = (
        xr.DataArray(truth[..., column], dims=("market", "confidence", "time")) for column in range(4)
    )
    per_model = {"side": 0, "confidence": 0}
    return xr.Dataset(
        {
            "VaR": scaled * var,
            "ES": scaled * es,
            "volatility": (scaled * volatility).isel(per_model, drop=True),
            "status": ones.isel(per_model, drop=True).astype(np.uint8),
            "returns": returns.isel(confidence=0),
        }
    )


def scores_of(frame, confidence=0.975, **options):
    """One series' backtests, as attributes."""
    scores = tailrisk.backtest(frame, confidence=confidence, **options)
    return pd.Series({name: value.item() for name, value in scores.items()})
