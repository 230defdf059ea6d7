"""The monthly run's table of concordance, for plain cohorts."""

from models.ranking.discrimination import ALL_INDICES, concordance_table
from models.ranking.indices import Measurement


def discrimination(cohorts, horizon, other_exits="non_default"):
    return concordance_table(Measurement(horizon, ALL_INDICES, other_exits=other_exits).of(cohorts))
