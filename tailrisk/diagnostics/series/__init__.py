"""Statistics and tests of one series: the returns of a market, or the residuals of a filter."""
