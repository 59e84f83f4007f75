import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

from simulated_forecasts import normal_series, scores_of, with_violations

INNER = [12, 13, 15, 60, 64, 130, 131, 200, 260]


@pytest.mark.parametrize(
    ("positions", "censored"),
    [(INNER, [13, 39]), ([0, *INNER], [39]), ([*INNER, 299], [13]), ([0, *INNER, 299], []), ([3, 7, 11, 295], [4, 4])],
)
def test_duration_equals_scipy_in_every_censoring_case(positions, censored):
    complete = np.diff(positions)

    def loglik(law):
        return law.logpdf(complete).sum() + law.logsf(censored).sum()

    waits = stats.CensoredData(uncensored=complete, right=censored)
    weibull = stats.weibull_min.fit(waits, floc=0)
    exponential = stats.expon(scale=(complete.sum() + sum(censored)) / len(complete))
    scores = scores_of(with_violations(300, positions))
    assert scores.duration_shape == approx(weibull[0], rel=1e-3)
    assert scores.duration == approx(2 * (loglik(stats.weibull_min(*weibull)) - loglik(exponential)), abs=1e-5)


@pytest.mark.parametrize("positions", [range(20, 1000, 40), [*range(100, 112), *range(700, 713)]])
def test_duration_rejects_clockwork_and_bursts(positions):
    assert scores_of(with_violations(1000, positions)).duration_p < 0.01


def regression_dq(frame, tail):
    hit = (-frame.returns > frame.VaR) - tail
    regressors = np.column_stack([np.ones(len(hit)), frame.VaR, *(hit.shift(lag) for lag in (1, 2, 3, 4))])[4:]
    fitted = regressors @ np.linalg.lstsq(regressors, hit[4:], rcond=1e-10)[0]
    return np.square(fitted).sum() / (tail * (1 - tail))


@pytest.mark.parametrize("positions", [INNER, [0, 1, 3, 4, 6, 150, 296, 298, 299], [299], [0], [2, 150], range(300)])
@pytest.mark.parametrize("varies", [True, False])
def test_dq_equals_least_squares(positions, varies):
    frame = with_violations(300, positions).assign(VaR=0.7 + varies * 0.3 * np.sin(np.arange(300) / 9))
    assert scores_of(frame).dq == approx(regression_dq(frame, 0.025), rel=1e-8)


def test_dq_equals_statsmodels_on_small_numbers():
    frame = normal_series(3000, 0.95, scale=0.9)
    hit = (-frame.returns > frame.VaR) - 0.05
    lagged = {f"lag{lag}": hit.shift(lag) for lag in (1, 2, 3, 4)}
    fit = sm.OLS(hit, sm.add_constant(frame[["VaR"]].assign(**lagged)), missing="drop").fit()
    assert scores_of(frame * 1e-6, 0.95).dq == approx(np.square(fit.fittedvalues).sum() / (0.05 * 0.95), rel=1e-8)


def test_rate_after_counts_the_days_that_follow_a_violation():
    frame = with_violations(300, [*INNER, 297])
    violated = frame.returns < -1
    follows = violated.shift(fill_value=False).rolling(5, min_periods=1).max() > 0
    scores = scores_of(frame)
    assert scores.rate_after == approx(violated[follows].mean())
    assert scores.rate_after_p == approx(stats.binom.sf(violated[follows].sum() - 1, follows.sum(), 10 / 300))
