from itertools import combinations

import numpy as np
import pytest
from arch.univariate import backtest as oracle
from pytest import approx
from scipy import stats

from simulated_forecasts import normal_series, scores_of, with_violations


def test_kupiec_does_not_underflow_on_a_long_sample():
    assert scores_of(with_violations(4015, range(0, 216 * 18, 18)), 0.95).kupiec == approx(1.19, abs=0.005)


def test_no_violation_rejects_coverage_and_says_nothing_about_independence():
    scores = scores_of(with_violations(250, []), 0.99)
    assert (scores.kupiec, scores.kupiec_p) == approx((5.02517, 0.02498), abs=5e-6)
    assert scores.kupiec_exact_p == approx(0.99**250 + stats.binom.sf(6, 250, 0.01))
    assert scores.conditional_coverage == scores.kupiec
    assert np.isnan([scores.independence_p, scores.independence_exact_p, scores.duration_p, scores.dq_p]).all()
    assert "independence, rate_after, duration, dq" in scores.reasons
    assert "too few violations (0)" in scores.reasons


def test_matlab_examples():
    # 57 violations in 1043 days, four of them the day after another.
    singles = list(range(10, 10 + 53 * 15, 15))
    scores = scores_of(with_violations(1043, singles + [day + 1 for day in singles[:4]]), 0.95)
    assert (scores.kupiec, scores.independence) == approx((0.46147, 0.25866), abs=5e-6)


@pytest.mark.parametrize(
    "positions", [[0], [299], [0, 299], [0, 1, 2], [5, 50, 100], [7, 8, 100, 101, 298, 299], range(300), range(1, 300)]
)
def test_statistics_equal_those_of_arch(positions):
    frame = with_violations(300, positions)
    scores = scores_of(frame, 0.975)
    kupiec = oracle.kupiec_pof(frame.returns, frame.VaR, 0.025)
    joint = oracle.christoffersen_conditional_coverage(frame.returns, frame.VaR, 0.025)
    alone = oracle.christoffersen_independence(frame.returns, frame.VaR)
    assert (scores.kupiec, scores.kupiec_p) == approx((kupiec.stat, kupiec.pval), abs=1e-10)
    assert (scores.conditional_coverage, scores.conditional_coverage_p) == approx((joint.stat, joint.pval), abs=1e-10)
    assert scores.independence == approx(alone.stat, abs=1e-10)
    if len(positions) < 300:
        assert scores.independence_p == approx(alone.pval, abs=1e-6)
    else:
        assert "independence: every day is a violation" in scores.reasons


@pytest.mark.parametrize(("violations", "days"), [(0, 250), (2, 250), (9, 250), (20, 2500), (25, 2500), (90, 2500)])
def test_binomial_and_wald_equal_scipy(violations, days):
    scores = scores_of(with_violations(days, range(violations)), 0.99)
    assert scores.binomial_p == approx(stats.binomtest(violations, days, 0.01).pvalue, rel=1e-9)
    assert scores.excess_p == approx(stats.binom.sf(violations - 1, days, 0.01), rel=1e-9)
    count = stats.binom(days, 0.01)
    assert scores.wald == approx((violations - count.mean()) / count.std())
    assert scores.wald_p == approx(2 * stats.norm.sf(abs(scores.wald)))


@pytest.mark.parametrize("positions", [[0, 1, 2], [2, 6, 9], [3, 4, 11], [0, 5, 11], range(1, 11)])
def test_exact_independence_counts_all_orderings(positions):
    def statistic(days):
        return oracle.christoffersen_independence(np.where(np.isin(range(12), days), -2.0, 0), np.ones(12)).stat

    every = np.array([statistic(days) for days in combinations(range(12), len(positions))])
    expected = np.mean(every >= statistic(positions) - 1e-9)
    assert scores_of(with_violations(12, positions), 0.8).independence_exact_p == approx(expected)


def test_exact_p_values_approach_chi_square_when_violations_are_many():
    scores = scores_of(normal_series(20000, 0.9, seed=3), 0.9)
    for name in ("kupiec", "independence", "conditional_coverage"):
        assert scores[f"{name}_exact_p"] == approx(scores[f"{name}_p"], abs=0.05)
    assert scores.dq_p == approx(stats.chi2.sf(scores.dq, 6), abs=0.05)
    assert scores.calibration_p == approx(stats.chi2.sf(scores.calibration, 2), abs=0.05)


def test_a_loss_equal_to_the_var_is_no_violation():
    assert scores_of(with_violations(50, [3, 9]).assign(VaR=2.0, ES=3.0)).violations == 0
