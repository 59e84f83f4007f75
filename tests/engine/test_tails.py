import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent, StudentsT
from scipy import integrate, optimize, special, stats

import tailrisk
from engine.oracles import dated
from tailrisk.models import TAILS
from tailrisk.tails import gev, gpd

LEVELS = np.array([[0.45], [0.05], [0.001]])


def tomorrow(returns, model, confidence=0.99, side="long"):
    latest = tailrisk.forecast_latest(dated(returns), model, confidence, len(returns), side)
    return latest.VaR.item(), latest.ES.item()


def by_quadrature(upper_quantile, a):
    """ES is the mean of the quantiles beyond VaR. In the logarithm of the probability the integrand is tame."""
    return integrate.quad(lambda s: upper_quantile(a * np.exp(-s)) * np.exp(-s), 0, 200, limit=200)[0]


def assert_risk(risk, upper_quantile):
    for a, var, es in zip(LEVELS[:, 0], np.ravel(risk[0]), np.ravel(risk[1]), strict=True):
        assert var == pytest.approx(upper_quantile(a), rel=1e-9)
        assert es == pytest.approx(by_quadrature(upper_quantile, a), rel=1e-6)


@pytest.mark.parametrize("df", [1.5, 4.68, 1e5])
def test_t_risk(df):
    assert_risk(TAILS["t"].standard_risk("long", LEVELS, {"df": np.array([df])}), stats.t(df).isf)


@pytest.mark.parametrize("shape", [0.6, 1.3, 2, 5])
def test_ged_risk(shape):
    unit_variance = stats.gennorm(shape, scale=1 / stats.gennorm.std(shape))
    assert_risk(TAILS["ged"].standard_risk("long", LEVELS, {"shape": np.array([shape])}), unit_variance.isf)


@pytest.mark.parametrize(("side", "skew"), [("long", -0.3), ("long", 0.6), ("short", 0.6)])
def test_skewt_risk(side, skew):
    risk = TAILS["skewt"].standard_risk(side, LEVELS, {"df": np.array([5.0]), "skew": np.array([skew])})
    mirrored = skew if side == "long" else -skew
    assert_risk(risk, lambda a: -float(SkewStudent().ppf(a, [5.0, mirrored])))


@pytest.mark.parametrize("xi", [-0.4, -1e-12, 0.0, 1e-9, 0.6])
def test_extreme_value_risk_is_smooth_through_zero(xi):
    assert_risk(gpd.risk(1.0, xi, 0.5, 0.5, LEVELS), lambda a: stats.genpareto.isf(a / 0.5, xi, 1.0, 0.5))
    assert_risk(
        gev.risk(1.0, 0.5, xi, 5, LEVELS), lambda a: stats.genextreme.isf(-np.expm1(5 * np.log1p(-a)), -xi, 1.0, 0.5)
    )


def test_a_tail_without_a_mean_has_infinite_es():
    assert gpd.risk(1.0, 1.0, 0.5, 0.1, 0.01)[1] == gev.risk(1.0, 0.5, 1.2, 10, 0.01)[1] == np.inf
    assert TAILS["t"].standard_risk("long", LEVELS, {"df": np.array([0.9])})[1].min() == np.inf


def test_normal_and_semivariance(sp500):
    window = sp500.values[:500]
    deviation = window.std(ddof=1)
    expected = (stats.norm.isf(0.01), by_quadrature(stats.norm.isf, 0.01))
    assert tomorrow(window, "normal") == pytest.approx(deviation * np.array(expected))
    gains = window[window > 0]
    semi = np.sqrt(len(gains) / (len(gains) - 1) ** 2 * np.sum(gains**2))
    assert tomorrow(window, "semivar", side="short") == pytest.approx(semi * np.array(expected))


def test_a_fixed_t_is_standardised_exactly_once(sp500):
    window = sp500.values[:500]
    quantile = -tomorrow(window, "t(df=4.68)", 0.95)[0] / window.std(ddof=1)
    assert quantile == pytest.approx(stats.t.ppf(0.05, 4.68) / stats.t.std(4.68))
    assert quantile == pytest.approx(StudentsT().ppf(0.05, [4.68]))


@pytest.mark.parametrize("side", ["long", "short"])
def test_historical_simulation(sp500, side):
    window = sp500.values[:450]
    worst = np.sort(-window if side == "long" else window)[::-1]
    assert tomorrow(window, "hs", side=side) == pytest.approx(
        (np.quantile(worst, 0.99), (worst[:4].sum() + worst[4] / 2) / 4.5)
    )
    var, es = tomorrow(window, "hs(quantile=order)", side=side)
    assert (var, es) == (worst[3], pytest.approx(worst[:4].mean()))


def test_a_tenth_of_a_thousand_is_a_hundred(sp500):
    window = sp500.values[:1000]
    assert tomorrow(window, "hs(quantile=order)", 0.9)[0] == np.sort(-window)[-100]


@pytest.mark.parametrize("start", range(0, 400, 57))
def test_age_weighted_simulation(sp500, start):
    losses = -sp500.values[start : start + 300]
    order = np.argsort(-losses)
    weights = 0.98 ** np.arange(300)[::-1][order]
    count = max(np.sum(np.cumsum(weights / weights.sum()) < 0.05), 1)
    expected = losses[order][count - 1], np.average(losses[order][:count], weights=weights[:count])
    assert tomorrow(-losses, "whs(age_decay=0.98)", 0.95) == pytest.approx(expected)


@pytest.mark.parametrize("start", range(0, 4000, 800))
def test_fits_are_as_good_as_scipys(sp500, start):
    returns = 100 * sp500[start : start + 1003]

    def fitted(model):
        return tailrisk.fit(returns, model, confidence=0.99).squeeze(["side", "confidence"])

    scale, df = fitted("t").tail_estimate.values
    assert stats.t.nnlf((df, 0, scale), returns) <= stats.t.nnlf(stats.t.fit(returns, floc=0), returns) + 1e-6
    scale, shape = fitted("ged").tail_estimate.values
    ours = (shape, 0, scale * np.sqrt(special.gamma(1 / shape) / special.gamma(3 / shape)))
    assert stats.gennorm.nnlf(ours, returns) <= stats.gennorm.nnlf(stats.gennorm.fit(returns, floc=0), returns) + 1e-6

    worst = np.sort(-returns.values)[::-1]
    xi, _, beta = stats.genpareto.fit(worst[:99] - worst[99], floc=0)
    assert fitted("gpd").VaR == pytest.approx(worst[99] + beta / xi * ((1003 * 0.01 / 99) ** -xi - 1), rel=2e-4)
    maxima = (-returns.values[3:]).reshape(-1, 10).max(axis=1)
    assert fitted("gev").VaR == pytest.approx(stats.genextreme.ppf(0.99**10, *stats.genextreme.fit(maxima)), rel=5e-4)


def test_skewt_fit_maximises_the_likelihood_of_arch(sp500):
    returns = 100 * sp500[3000:4000]

    def cost(values):
        return -SkewStudent().loglikelihood(values[1:], returns.values, np.full(1000, values[0] ** 2))

    best = optimize.minimize(cost, [1, 6, 0], method="Nelder-Mead", bounds=[(0.1, 9), (2.05, 99), (-0.9, 0.9)])
    assert cost(tailrisk.fit(returns, "skewt").tail_estimate.values[0]) <= best.fun + 1e-6


def test_gpd_stops_at_a_shape_of_minus_one():
    shape, scale, _ = gpd.fit_excesses(np.sqrt(np.linspace(0.01, 1, 30)))
    assert (shape, scale) == pytest.approx((-1, 1), abs=1e-6)


def test_too_few_extremes_are_counted_in_the_message():
    with pytest.raises(tailrisk.InputError, match=r"3 exceedances.*needs 10"):
        gpd.fit_excesses(np.ones(3))


def test_gencay_and_selcuks_worked_example():
    assert gpd.risk(0.06, 0.5, 0.05, 50 / 1000, 0.01)[0] == pytest.approx(0.184, abs=5e-4)


def test_coles_and_danish_benchmarks(reference_data):
    def column(name):
        return pd.read_csv(reference_data / f"published/{name}.csv").iloc[:, -1].to_numpy()

    def over(values, threshold):
        return values[values > threshold] - threshold

    # Each year's maximum becomes a block of two days.
    blocks = dated(np.ravel([(level, -1) for level in column("portpirie")]))
    location, scale, shape = tailrisk.fit(blocks, "gev(block=2)", sides="short").tail_estimate.values[0]
    assert (round(location, 2), round(scale, 3), round(shape, 3)) == (3.87, 0.198, -0.050)
    shape, scale, loglik = gpd.fit_excesses(over(column("rain"), 30))
    assert (round(scale, 2), round(shape, 3), round(loglik, 1)) == (7.44, 0.184, -485.1)
    shape, scale, _ = gpd.fit_excesses(over(column("danish"), 10))
    assert (len(over(column("danish"), 10)), round(shape, 2), round(scale, 2)) == (109, 0.50, 6.98)

    returns = 100 * np.diff(np.log(column("dowjones")))
    # The threshold is an observation, so one is put at 2.
    sample = dated(np.append(returns, 2))
    fit = tailrisk.fit(
        sample, f"gpd(fraction={(np.sum(returns > 2) + 1.5) / len(sample)})", confidence=0.99, sides="short"
    )
    fit = fit.sel(side="short", tail_parameter=["scale", "xi"])
    assert fit.tail_estimate.round(3).values.tolist() == [0.495, 0.288]
    assert fit.tail_standard_error.round(3).values.tolist() == [0.150, 0.258]


def test_xus_tables(reference_data):
    table = pd.read_csv(reference_data / "published/xu2003_gpd.csv")
    var, es = gpd.risk(table.threshold, table["shape"], table.scale, table.exceedances / table.n, 1 - table.confidence)
    np.testing.assert_allclose(var, table.VaR, atol=1e-3)
    np.testing.assert_allclose(es[table.ES.notna()], table.ES.dropna(), atol=1e-3)
    table = pd.read_csv(reference_data / "published/xu2003_gev.csv")
    var, _ = gev.risk(table.location, table.scale, table["shape"], 1, 1 - table.block_probability)
    np.testing.assert_allclose(var, table.VaR, atol=1e-3)
