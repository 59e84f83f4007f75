"""Extreme-value diagnostics of one sample of losses."""
