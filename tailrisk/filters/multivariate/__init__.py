"""Filters for portfolios: they follow the members' covariance matrix H, and the portfolio's variance is w'Hw.

Each is two layers. `margins` take each member's mean and scale out, and a `dependence` gives the covariance matrix of
the shocks that remain. BEKK has constant scales and a rich dependence; DCC has GARCH scales and moving correlations.
"""
