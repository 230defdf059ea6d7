"""A period's chart points as result tables, with a diagnosis for every signal."""

from collections.abc import Iterator, Sequence
from math import nan

from charts.control import ControlCharts
from charts.diagnosis.shifts import Diagnosis
from charts.diagnosis.wording import Explanation
from charts.innovations import explain_innovations
from models.data.panel import ShardedPanel
from models.results import ResultTable, Rows
from monitor.running.charting.model_charts import ModelCharts, Observation
from reports.tables.charts import ChartPoint, SignalDiagnosis, TermPoint, TermShift


def chart_tables(
    charts: ModelCharts, observations: Sequence[Observation], panel: ShardedPanel, reference: int
) -> Iterator[Rows[ResultTable]]:
    yield ChartPoint.of(_point(each, panel.calendar.label(reference)) for each in observations)
    yield TermPoint.of(
        TermPoint(each.exit, each.forward, term.name, term.value, term.lower, term.upper, term.signal)
        for each in observations
        for term in each.point.terms
    )
    yield charts.usual_ranges(panel)
    for each in (each for each in observations if each.point.signal):
        if isinstance(each.charts, ControlCharts):
            yield from _diagnosed(each, *each.charts.explain(each.point, panel, each.rolling), panel)
        elif charts.innovations and (twin := charts.innovations_twin):
            yield from _diagnosed(each, *twin.explain(charts.innovations, each.point, panel.calendar), panel)
        elif charts.innovations:
            yield from _diagnosed(each, explain_innovations(charts.innovations.contributions()), None, panel)


def _point(observation: Observation, reference: str) -> ChartPoint:
    point, band = observation.point, observation.point.band
    key = (point.chart, observation.exit, observation.forward)
    ratio = (band.value, band.lower, band.upper) if band else (nan, nan, nan)
    return ChartPoint(
        *key,
        point.statistic,
        point.limit,
        point.signal,
        observation.alerting,
        *ratio,
        reference,
        point.reason,
    )


def _diagnosed(
    observation: Observation, words: Explanation, diagnosis: Diagnosis | None, panel: ShardedPanel
) -> Iterator[Rows[ResultTable]]:
    key, label = (observation.point.chart, observation.exit, observation.forward), panel.calendar.label
    if caveat := observation.point.caveat:
        words = words._replace(sentence=f"{words.sentence} This may be a false alarm: {caveat}.")
    if diagnosis is None:
        yield SignalDiagnosis.of([SignalDiagnosis(*key, "", "", nan, nan, nan, nan, *words, caveat=caveat)])
        return
    dates = label(diagnosis.change_period), " ".join(map(label, diagnosis.plausible_periods))
    rates, factor = (*diagnosis.rate, *diagnosis.riskiest_rate), diagnosis.factor or nan
    yield SignalDiagnosis.of(
        [SignalDiagnosis(*key, *dates, *rates, *words, factor, ", ".join(diagnosis.wild), caveat)]
    )
    yield TermShift.of(TermShift(*key, rank, **vars(shift)) for rank, shift in enumerate(diagnosis.shifts, 1))
