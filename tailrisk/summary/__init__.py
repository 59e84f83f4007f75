"""What results come down to: for each market, the models in order of merit and what they say for tomorrow."""

from tailrisk.summary.money import in_money, position_values
from tailrisk.summary.ranking import CONTEST, NO_FORECASTS, as_records, best_rows, excess_loss, headline, ranking

__all__ = [
    "CONTEST",
    "NO_FORECASTS",
    "as_records",
    "best_rows",
    "excess_loss",
    "headline",
    "in_money",
    "position_values",
    "ranking",
]
