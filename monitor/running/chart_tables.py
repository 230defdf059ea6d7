"""A period's chart points as result tables, with a diagnosis for every signal."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from charts.control import ControlCharts
from charts.innovations import NAME as INNOVATIONS
from models.panel import Panel
from monitor.results import Tables
from monitor.running.watch import Observation, Watch
from reports.sentences import explain_innovations, explain_signal


def chart_tables(watch: Watch, observations: Sequence[Observation], panel: Panel, reference: int) -> Tables:
    label = panel.calendar.label
    charts, terms, diagnoses, shifts = [], [], [], []
    for each in observations:
        point, watched = each.point, each.watched
        key = {"chart": point.chart, "exit": watched.exit, "forward": watched.forward}
        band = asdict(point.band) if point.band else dict.fromkeys(("value", "lower", "upper"), np.nan)
        charts.append(
            {
                **key,
                **band,
                "statistic": point.statistic,
                "limit": point.limit,
                "signal": point.signal,
                "alerting": watch.is_alerting(each),
                "reference": label(reference),
                "reason": point.reason,
            }
        )
        terms += [{**key, **asdict(term), "term": term.name, "signal": term.signal} for term in point.terms]
        if point.signal and point.chart == INNOVATIONS and watch.innovations:
            headline, sentence = explain_innovations(watch.innovations.contributions())
            blank = dict.fromkeys(("rate_before", "rate_after", "riskiest_before", "riskiest_after"), np.nan)
            diagnoses.append(
                {
                    **key,
                    **blank,
                    "change_period": "",
                    "plausible_periods": "",
                    "headline": headline,
                    "sentence": sentence,
                }
            )
        if not (point.signal and isinstance(watched.charts, ControlCharts)):
            continue
        diagnosis = watched.charts.diagnose(point, panel, each.rolling)
        earliest = panel.as_of - watched.charts.window + watched.forward + 1
        headline, sentence = explain_signal(
            diagnosis,
            point.chart,
            watched.exit,
            watched.forward,
            panel.calendar,
            earliest if earliest > reference + 1 else None,
        )
        diagnoses.append(
            {
                **key,
                "change_period": label(diagnosis.change_period),
                "plausible_periods": " ".join(map(label, diagnosis.plausible_periods)),
                "rate_before": diagnosis.rate[0],
                "rate_after": diagnosis.rate[1],
                "riskiest_before": diagnosis.riskiest_rate[0],
                "riskiest_after": diagnosis.riskiest_rate[1],
                "headline": headline,
                "sentence": sentence,
            }
        )
        shifts += [{**key, "rank": rank, **asdict(shift)} for rank, shift in enumerate(diagnosis.shifts, 1)]
    found = {"charts": charts, "term_charts": terms, "diagnoses": diagnoses, "shifts": shifts}
    return {name: pd.DataFrame(rows) for name, rows in found.items()} | {
        "usual_range": watch.usual_ranges(panel)
    }
