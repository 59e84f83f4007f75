import numpy as np
import pandas as pd
import pytest

import tailrisk
from tailrisk.errors import InputError, TailriskWarning
from tailrisk.forecasting.history import histories

MIX = {"mix": {"A": 0.7, "B": 0.5, "C": -0.3}}


@pytest.fixture
def prices():
    """Three markets, each with holidays of its own after the first two days."""
    random = np.random.default_rng(1)
    levels = 100 * np.exp(random.normal(0, 0.01, (400, 3)).cumsum(axis=0))
    levels[2:][random.random((398, 3)) < 0.06] = np.nan
    return pd.DataFrame(levels, pd.bdate_range("2020-01-01", periods=400), list("ABC"))


@pytest.fixture
def returns(prices):
    return tailrisk.log_returns(prices)


def test_a_portfolio_earns_the_weighted_price_changes_between_common_days(prices, returns):
    common = prices.dropna()
    portfolio = histories(returns, MIX)[-1]
    assert np.array_equal(portfolio.days.astype("datetime64[D]"), common.index[1:].to_numpy("datetime64[D]"))
    np.testing.assert_allclose(portfolio.members, np.log(common).diff()[1:], atol=1e-14)
    np.testing.assert_allclose(portfolio.returns, np.log(1 + common.pct_change()[1:] @ [0.7, 0.5, -0.3]), atol=1e-14)


def test_a_late_member_does_not_bring_in_the_others_earlier_returns(prices):
    prices.iloc[:100, 2] = np.nan
    members = histories(tailrisk.log_returns(prices), MIX)[-1].members
    expected = np.log(prices.dropna()).diff()[1:]
    assert len(expected) - len(members) in (0, 1)
    np.testing.assert_allclose(members, expected[-len(members) :], atol=1e-14)


def test_a_weight_of_one_gives_the_member_bit_for_bit(returns):
    member, _, _, alone = histories(returns, {"alone": {"A": 1}})
    assert np.array_equal(alone.days, member.days)
    assert np.array_equal(alone.returns, member.returns)
    complete = returns.dropna()
    assert np.array_equal(histories(complete, {"one": {"A": 0, "B": 1}})[-1].returns, complete["B"])


@pytest.mark.parametrize("days", [37, 201, 398])
def test_later_days_change_no_earlier_bit(returns, days):
    whole = histories(returns, MIX)[-1]
    for part in (histories(returns[:days], MIX)[-1], histories(returns, MIX, returns.index[days].to_numpy())[-1]):
        assert 0 < len(part.days) <= days + 1
        assert np.array_equal(part.returns, whole.returns[: len(part.days)])
        assert np.array_equal(part.members, whole.members[: len(part.days)])


def test_a_univariate_model_sees_a_portfolio_as_a_market(returns):
    forecasts = tailrisk.forecast(returns, "hs", 0.95, 100, portfolios=MIX).sel(market="mix")
    history = histories(returns, MIX)[-1]
    assert forecasts.VaR.dropna("time").squeeze()[-1] == pytest.approx(-np.quantile(history.returns[-101:-1], 0.05))


@pytest.mark.parametrize(
    ("portfolios", "message"),
    [
        ({"p": {"a": 1}}, "holds 'a', which is not among the markets: did you mean 'A'"),
        ({"A": {"B": 1}}, "name of a market"),
        ({"p": {"A": np.nan}}, "weight of A .* finite"),
        ({"p": {"A": "1"}}, "weight of A .* finite"),
        ({"p": {"A": 0, "B": 0.0}}, "holds nothing"),
        ({"p": {}}, "holds nothing"),
        ({"A": 0.5, "B": 0.5}, "a name and weights"),
        ({"p": {"A": 60, "B": 40}}, "loses everything, or more, on 2020-"),
    ],
)
def test_wrong_portfolios_are_refused(returns, portfolios, message):
    with pytest.raises(InputError, match=message):
        histories(returns, portfolios)


def test_members_must_share_a_day(returns):
    returns.iloc[:200, 0] = returns.iloc[200:, 1] = np.nan
    with pytest.raises(InputError, match=r"\(A, B, C\) have no trading day in common"):
        histories(returns, MIX)


def test_percentages_are_noticed(returns):
    with pytest.warns(TailriskWarning, match="look like percentages"):
        histories(100 * returns, {"p": {"A": 0.5, "B": 0.5}})


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("A", "A and D are identical"),
        ("-2 * B", "B and D are identical or proportional"),
        ("A - C", "A and C and D are collinear"),
        ("0 * A", "D never moves"),
    ],
)
def test_collinear_members_are_named_if_a_model_needs_their_covariance(returns, extra, message):
    returns = returns.dropna().eval(f"D = {extra}")
    portfolios = {"p": dict.fromkeys("ABCD", 0.25)}
    with pytest.raises(InputError, match=message):
        tailrisk.forecast(returns, "bekk-normal", 0.99, 250, portfolios=portfolios)
    assert tailrisk.forecast(returns, "hs", 0.99, 250, portfolios=portfolios).VaR.sel(market="p").notnull().all()


@pytest.mark.parametrize(("model", "limit"), [("abekk-t(form=full)", 6), ("bekk-t", 10), ("dcc-t", 30)])
def test_too_many_members_are_refused(model, limit):
    returns = pd.DataFrame(
        np.random.default_rng(0).normal(0, 0.01, (300, limit + 1)), pd.bdate_range("2020", periods=300)
    )
    with pytest.raises(InputError, match=f"at most {limit} members, and the portfolio 'p' has {limit + 1}"):
        tailrisk.forecast(returns, model, 0.99, 250, portfolios={"p": dict.fromkeys(returns, 0.01)})
