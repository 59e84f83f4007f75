"""What results come down to: for each market, the models in order of merit and what they say for tomorrow."""

from tailrisk.summary.money import money_at_risk, position_values
from tailrisk.summary.ranking import CONTEST, headline, ranking

__all__ = ["CONTEST", "headline", "money_at_risk", "position_values", "ranking"]
