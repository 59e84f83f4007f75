"""Reading time against size: 500 and 5,000 markets of 5,000 days, in three layouts.

Each read runs in a fresh process and is checked against the prices that were written. Beside it stands pandas, told
everything about the same files and checking nothing. The files take up to 0.7 GB of the temporary folder.
"""

import argparse
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from common import (
    peak_bytes,
    timed,
)
from tailrisk.markets import read_markets

PLAIN = csv.WriteOptions(quoting_style="none", quoting_header="none")


def simulated(markets: int, days: int) -> pd.DataFrame:
    walks = np.random.default_rng(0).normal(0, 0.01, (days, markets)).cumsum(axis=0)
    names = [f"M{number:05}" for number in range(markets)]
    return pd.DataFrame((1000 * np.exp(walks)).round(2), pd.bdate_range("2000-01-03", periods=days), names)


def write(layout: str, folder: Path, markets: int, days: int) -> None:
    prices = simulated(markets, days)
    dates = pa.array(prices.index.date)
    if layout == "wide":
        csv.write_csv(pa.table({"date": dates, **dict(prices.items())}), folder / "prices.csv", PLAIN)
    elif layout == "long":
        rows, columns = np.divmod(np.arange(prices.size), markets)
        tickers = pa.array(list(prices.columns)).take(columns)
        table = pa.table({"date": dates.take(rows), "ticker": tickers, "close": prices.to_numpy().ravel()})
        csv.write_csv(table, folder / "prices.csv", PLAIN)
    else:
        for name, closes in prices.items():
            csv.write_csv(pa.table({"date": dates, "close": closes}), folder / f"{name}.csv", PLAIN)


def with_tailrisk(layout: str, folder: Path) -> pd.DataFrame:
    return read_markets(folder).prices


def with_pandas(layout: str, folder: Path) -> pd.DataFrame:
    tables = {path.stem: pd.read_csv(path, index_col="date", parse_dates=True) for path in sorted(folder.iterdir())}
    if layout == "files":
        return pd.concat({name: table["close"] for name, table in tables.items()}, axis=1)
    return tables["prices"] if layout == "wide" else tables["prices"].pivot(columns="ticker", values="close")


def measure(read: Callable[[str, Path], pd.DataFrame], layout: str, folder: Path) -> tuple[float, float]:
    """CPU seconds, and the peak memory in GB."""
    prices, seconds = timed(read, layout, folder)
    peak = peak_bytes()
    np.testing.assert_array_equal(prices, simulated(*reversed(prices.shape)))
    return seconds, peak / 1e9


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, nargs="+", default=[500, 5000])
    parser.add_argument("--days", type=int, default=5000)
    options = parser.parse_args()
    print("layout  markets      MB   CPU s  growth  peak GB  pandas CPU s")
    for layout in ("wide", "long", "files"):
        first = None
        for markets in options.markets:
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                in_fresh_process(write, layout, folder, markets, options.days)
                size = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
                seconds, peak = in_fresh_process(measure, with_tailrisk, layout, folder)
                peer, _ = in_fresh_process(measure, with_pandas, layout, folder)
            first = first or seconds
            print(
                f"{layout:6} {markets:8,} {size:7.0f} {seconds:7.2f} {seconds / first:6.1f}x {peak:8.2f} {peer:13.2f}"
            )


if __name__ == "__main__":
    main()
