import pytest

import tailrisk
from tailrisk.markets import demo_prices


@pytest.fixture(scope="session")
def members():
    """The S&P 500, the NASDAQ and oil on their last 600 common days."""
    return tailrisk.log_returns(demo_prices()[["SP500", "NASDAQ", "WTI"]].dropna())[-600:]


@pytest.fixture(scope="session")
def mix():
    return {"mix": {"SP500": 0.8, "NASDAQ": -0.2, "WTI": 0.4}}
