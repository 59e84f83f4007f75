"""CPU time of a whole `tailrisk.forecast` call with daily refits, beside its peers: python benchmarks/speed.py

The peers are timed on evenly spaced windows of the same series. Chan's row needs TAILRISK_REFERENCE_DATA, and the
`scivol` column the `benchmark` extra.
"""

from functools import partial

import numpy as np
from arch.data import sp500

import tailrisk
from common import CHAN_MODELS, CHAN_WINDOWS, has_reference_data, least_seconds, reference_data
from peers import SCIPY, VOLATILITY, arch_fit, percent_returns, scipy_fit, tail_sample
from tailrisk.models import parse_model

WINDOW, SAMPLED = 1000, 60
CHAN_START, CHAN_STRIDE = "2014-01-02", 20


def ours(returns, model: str) -> float:
    run = partial(tailrisk.forecast, returns, model, 0.99, WINDOW)
    return least_seconds(run, 5) / run().sizes["time"]


def each_window(work, windows) -> float:
    return least_seconds(lambda: [work(window) for window in windows], 2) / len(windows)


def scivol_seconds(values: np.ndarray, name: str) -> float | None:
    """The better of its cold start and its warm start from the day before."""
    try:
        import scivol
    except ImportError:
        return None
    kinds = {"garch": scivol.GARCH, "gjr": scivol.GJRGARCH, "egarch": scivol.EGARCH}
    if name not in kinds:
        return None
    model = kinds[name](1, 1) + scivol.Normal()
    starts = np.linspace(1, len(values) - WINDOW, SAMPLED).astype(int)
    pairs = [(values[at : at + WINDOW], model.fit(values[at - 1 : at - 1 + WINDOW])) for at in starts]
    cold = each_window(lambda pair: model.fit(pair[0]), pairs)
    return min(cold, each_window(lambda pair: model.fit(pair[0], initial_params=pair[1]), pairs))


def plain_chan_day(window: np.ndarray, models) -> None:
    """One day of the study. Like ours, it fits each filter once for all its tails."""
    residuals = {"none": window, "ewma": window}
    for name in VOLATILITY:
        fit = arch_fit(window, name)
        fit.forecast(horizon=1, reindex=False)
        residuals[name] = fit.std_resid
    for model in models:
        losses = -residuals[model.filter.name]
        if model.tail.name in SCIPY:
            scipy_fit(tail_sample(losses, model.tail.name), model.tail.name)
        else:
            np.sort(losses)


def chan() -> tuple[float, float]:
    our_seconds = their_seconds = 0.0
    models = [parse_model(label) for label in CHAN_MODELS]
    for name, length in CHAN_WINDOWS.items():
        returns = percent_returns(reference_data() / f"chan2016/{name}.csv")[name]
        our_seconds += least_seconds(
            partial(tailrisk.forecast, returns, CHAN_MODELS, [0.95, 0.99], length, start=CHAN_START)
        )
        days = np.flatnonzero(returns.index >= CHAN_START)
        windows = [returns.values[day - length : day] for day in days[::CHAN_STRIDE]]
        their_seconds += len(days) * each_window(partial(plain_chan_day, models=models), windows)
    return our_seconds, their_seconds


def main() -> None:
    returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    values = returns.to_numpy()
    windows = [values[at : at + WINDOW] for at in np.linspace(0, len(values) - WINDOW, SAMPLED).astype(int)]
    print("| model | tailrisk | `arch` or SciPy | ratio | `scivol` | ratio |\n|---|--:|--:|--:|--:|--:|")
    for name in (*VOLATILITY, *SCIPY):
        if name in VOLATILITY:
            peer = each_window(lambda window, name=name: arch_fit(window, name).forecast(reindex=False), windows)
        else:
            peer = each_window(partial(scipy_fit, name=name), [tail_sample(-window, name) for window in windows])
        own, rival = ours(returns, name), scivol_seconds(values, name)
        beside = f"{1e3 * rival:.2f} ms | {rival / own:.0f}×" if rival else " | "
        print(f"| `{name}` | {1e6 * own:.1f} µs | {1e3 * peer:.1f} ms | {peer / own:.0f}× | {beside} |", flush=True)
    if has_reference_data():
        own, peer = chan()
        print(f"| Chan's 23 models, both markets | {own:.2f} s | {peer:.0f} s | {peer / own:.0f}× | | |")


if __name__ == "__main__":
    main()
