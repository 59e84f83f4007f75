"""What a grid saves by sharing its filter's fits: 20 GPD fractions in one call against 20 calls, in CPU time.

    python benchmarks/sensitivity.py

The S&P 500 from 1999 to 2018, window 1000, daily refits, long, three levels.
"""

from functools import partial

import numpy as np

import tailrisk
from common import (
    least_seconds,
)
from tailrisk.markets import demo_prices

FRACTIONS = np.linspace(0.055, 0.15, 20).round(3).tolist()


def one_by_one(returns, model: str) -> list:
    return [tailrisk.forecast(returns, f"{model}(fraction={fraction})") for fraction in FRACTIONS]


def main() -> None:
    returns = tailrisk.log_returns(demo_prices())["SP500"].dropna()
    print(f"{'model':12}{'20 runs':>10}{'one grid':>10}{'saving':>8}{'grid in runs':>14}{'with backtests':>16}")
    for model in ("gjr-gpd", "egarch-gpd"):
        grid = f"{model}(fraction={FRACTIONS})"
        together = tailrisk.forecast(returns, grid)
        for at, alone in enumerate(one_by_one(returns, model)):
            np.testing.assert_array_equal(together["VaR"].isel(model=[at]), alone["VaR"])
        apart = least_seconds(partial(one_by_one, returns, model))
        shared = least_seconds(partial(tailrisk.forecast, returns, grid))
        scored = least_seconds(partial(tailrisk.sensitivity, returns, grid))
        runs = len(FRACTIONS) * shared / apart
        print(f"{model:12}{apart:9.2f}s{shared:9.2f}s{apart / shared:7.1f}×{runs:14.1f}{scored:15.2f}s")


if __name__ == "__main__":
    main()
