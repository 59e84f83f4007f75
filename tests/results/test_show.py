import json

import numpy as np
import pytest


def test_names_are_printed_as_they_are(tailrisk, results):
    printed = tailrisk("show")
    for market in results["latest"]["market"].values:
        assert f"{market}: short, 99%" in printed


def test_json_ranks_by_the_loss_that_the_paths_give(tailrisk, results):
    market = results["latest"]["market"].values[2]
    flags = ["--market", market, "--side", "short", "--confidence", 0.95, "--position", "1e6"]
    rows = json.loads(tailrisk("show", "--json", *flags))["ranking"]
    assert [row["rank"] for row in rows] == [1, 2]
    assert rows[0]["loss"] < rows[1]["loss"]
    for row in rows:
        labels = {name: row[name] for name in ("market", "model", "window", "side", "confidence")}
        path = results["forecasts"].to_dataset().sel(labels).dropna("time", subset=["VaR"])
        excess = (path["returns"] - path["VaR"]).values
        assert row["loss"] == pytest.approx(np.mean(excess * ((excess > 0) - 0.05)))
        assert (row["violations"], row["expected"]) == ((excess > 0).sum(), pytest.approx(0.05 * len(excess)))
        assert row["VaR"] == results["latest"]["VaR"].sel(labels).item()
        assert row["VaR_money"] == pytest.approx(1e6 * (np.exp(row["VaR"]) - 1))
        assert row["last_date"] == str(path["time"].values[-1])[:10]
