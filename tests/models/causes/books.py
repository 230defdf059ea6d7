"""The simulated scorecards as the five questions read them, without a store."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.scorecards import CALENDAR, FIRST
from models.causes.checks import check_inputs
from models.causes.inputs import Inputs, described
from models.causes.inquiry import Inquiry
from models.compute.shards import Shards
from models.judging.book import Book
from models.judging.groupings import groupings_of
from models.judging.level import check_level, in_its_group
from models.judging.ranking import check_ranking
from models.judging.where import check_groups
from models.policy import Policy, Pricing
from models.remedies.case import case_of
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from reports.wording import words_of

REGIONS = dict(enumerate(["centre", "east", "north", "south", "west"]))
GROUPINGS = groupings_of({"region": REGIONS}, CALENDAR, FIRST)


@cache
def rows_of(scorecard, seed=0):
    panel, last = scorecard.panel(seed), FIRST + scorecard.months - 1
    panel["period"] = period = FIRST + np.repeat(np.arange(scorecard.months), scorecard.obligors)
    own = panel.groupby("obligor")
    end, event = own["period"].transform("last").to_numpy(), own["event"].transform("last").to_numpy()
    groups = {name: panel[name].to_numpy() for name in scorecard.names}
    return Cohorts.unchecked(
        *(panel["obligor"].to_numpy(), period, panel["pd"].to_numpy()),
        *(np.minimum(end + 1, last) - period, np.where(end == last, 0, event)),
        entered=own["period"].transform("first").to_numpy(),
        groups=groups | {"region": pd.factorize(panel["region"], sort=True)[0] * 1.0},
    )


def with_columns(rows, **columns):
    return rows.but(groups=rows.groups | columns)


class Judged:
    """The last period of the rows is today."""

    def __init__(self, rows, shards=1, inputs=None, window=48, **policy):
        as_of = int(rows.period.max())
        parts = Shards.of([rows.select(rows.obligor % shards == each) for each in range(shards)])
        issued = parts.view(lambda own: own.between(FIRST, as_of))
        sample = Sample(issued, range(FIRST, as_of), CALENDAR, 12, as_of, max(as_of - window, FIRST))
        self.book = book = Book(sample, Policy(**policy), GROUPINGS)
        inputs = inputs or Inputs([name for name in rows.groups if name != "region"])
        groups = check_groups(book)[0]
        self.inquiry = Inquiry(book, inputs, groups)
        answers = [
            in_its_group(check_level(book), groups, book.policy),
            *groups,
            *check_ranking(sample, book.policy),
        ]
        self.findings = check_inputs(self.inquiry, book, answers)
        today = parts.view(lambda own: own.between(as_of, as_of + 1))
        self.today = today.view(lambda own: described(own, GROUPINGS, own.groups))
        self.case = case_of(self.inquiry, self.findings, self.today, Pricing())
        self.causes = [(each.cause, each.subject, each.fault) for each in self.case.causes]

    def accusing(self):
        found = self.case.advised(self.findings)
        return [(each.colour, words_of(each, CALENDAR)) for each in found if each.colour in ("red", "amber")]

    def table(self, name):
        return next(each.frame for each in self.case.tables if each.table.table_name == name)
