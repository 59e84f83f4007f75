"""BEKK and DCC in plain NumPy, day by day as they are defined, to check against and to simulate from."""

import numpy as np
import pandas as pd


def as_frame(returns):
    names = list("ABCDEFGHIJKLMNOP")[: returns.shape[1]]
    return pd.DataFrame(returns, pd.bdate_range("2001-01-01", periods=len(returns)), names)


def matrices(estimates, members):
    """C, A, B and D from the names that tailrisk reports."""
    found = np.zeros((4, members, members))
    for name, value in estimates.items():
        letter, *place = name.split("_")
        if letter in ("c", "a", "b", "d"):
            entry = (int(place[0]) - 1, int(place[1]) - 1) if place else np.diag_indices(members)
            found["cabd".index(letter)][entry] = value
    return found


def next_covariance(c, a, b, d, h, e):
    falls = np.minimum(e, 0)
    return c.T @ c + a.T @ np.outer(e, e) @ a + b.T @ h @ b + d.T @ np.outer(falls, falls) @ d


def bekk_covariances(c, a, b, d, shocks, start="backcast"):
    weights = 0.94 ** np.arange(75) if start == "backcast" else np.ones(len(shocks))
    early = shocks[: len(weights)]
    presample = early.T * weights @ early / weights.sum()
    path = [c.T @ c + a.T @ presample @ a + b.T @ presample @ b + d.T @ presample @ d / 2]
    for e in shocks:
        path.append(next_covariance(c, a, b, d, path[-1], e))
    return np.array(path)


def to_correlation(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def dcc_correlations(a, b, z):
    target = q = to_correlation(z.T @ z)
    path = [target]
    for today in z:
        q = (1 - a - b) * target + a * np.outer(today, today) + b * q
        path.append(to_correlation(q))
    return np.array(path)


def loglik(covariances, shocks):
    h = covariances[: len(shocks)]
    distances = (shocks * np.linalg.solve(h, shocks[..., None])[..., 0]).sum()
    return -(distances + np.linalg.slogdet(2 * np.pi * h)[1].sum()) / 2


def simulate_bekk(c, a, b, d, days, seed):
    h, shocks = 20 * c.T @ c, np.random.default_rng(seed).standard_normal((days + 200, len(c)))
    for e in shocks:
        e[:] = np.linalg.cholesky(h) @ e
        h = next_covariance(c, a, b, d, h, e)
    return as_frame(shocks[200:])


def simulate_dcc(a, b, target, omega, alpha, beta, days, seed):
    q, h = target, omega / (1 - alpha - beta)
    shocks = np.random.default_rng(seed).standard_normal((days, len(target)))
    for e in shocks:
        z = np.linalg.cholesky(to_correlation(q)) @ e
        e[:] = np.sqrt(h) * z
        q, h = (1 - a - b) * target + a * np.outer(z, z) + b * q, omega + alpha * e**2 + beta * h
    return as_frame(shocks)
