"""What results come down to: for each market, the models in order of merit and what they say for tomorrow."""

from tailrisk.summary.money import in_money, position_values
from tailrisk.summary.ranking import CONTEST, as_records, headline, ranking

__all__ = ["CONTEST", "as_records", "headline", "in_money", "position_values", "ranking"]
