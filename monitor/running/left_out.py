"""What `reproduce` may leave out of an older run: the parts that a changed method can alter in that run."""

from functools import partial

import numpy as np
import pandas as pd

from models.compute.inputs import as_floats
from models.data.panel import Panel
from models.intensity.fit import CurveParameters
from models.judging.timing import is_uneven
from models.judging.verdict import Check
from models.outlook import OutlookSummary
from models.protocol import pd_horizons
from models.sample.counting import Standing
from models.sample.gaps import missing_outcomes, silence_of
from models.sample.sample import Sample
from monitor.methods import Part, Trait
from monitor.reading.codes import full_code, normalise_code
from monitor.running.loading.in_default import DefaultMarks
from monitor.running.model_run import ModelResult, ModelRunner
from monitor.validation.grades import has_default_grade

Pair = tuple[pd.DataFrame, pd.DataFrame]  # as it was stored, and as it is now


def run_has(trait: Trait, runner: ModelRunner, result: ModelResult) -> bool:
    model, source = runner.model, runner.model.source
    match trait:
        case "several_shards":
            return source.shards > 1
        case "single_precision":
            panels = source.panels(source.last_period, source.first_period)
            return any(panels.map(partial(_has_single, model.settings.columns)))
        case "marks_of_default":
            marks, panels = (
                DefaultMarks.of(model.config),
                source.panels(source.last_period, source.first_period),
            )
            return has_default_grade(model.config, model.name) or any(
                panels.map(lambda panel: marks.on(panel) is not None)
            )
        case "exact_names":
            labels = source.panels(source.last_period, source.last_period).load(0).labels.values()
            return any(full_code(text) != normalise_code(text) for each in labels for _, text in each.texts)
        case "tied_pds":
            return any(result.forecast.map(_has_ties))
        case "tied_fitted_pds":
            return model.kind.fit_issues and any(result.forecast.map(_has_ties))
        case "outlook":
            return any(row.replicates for row in result.results[OutlookSummary])
        case "no_outlook":
            return any(not row.replicates for row in result.results[OutlookSummary])
        case "outliers":
            return runner.charts.named_outliers
        case "curves":
            return CurveParameters in result.results
        case "earlier_versions":
            return model.has_changed
        case "inputs":
            return bool(model.settings.input_columns)
        case "open_readings" if any(
            row.subject in ("events_behind", "vanished") for row in result.results[Check]
        ):
            return True
    return any(sample_has(trait, each) for each in result.samples.values())


def sample_has(trait: Trait, sample: Sample) -> bool:
    match trait:
        case "rows_in_default":
            return bool(sample.totals(sample.periods).rows[Standing.ALREADY_IN_DEFAULT])
        case "unknown_outcomes":
            return sample.as_of - sample.horizon not in sample.latest_cohort.periods
        case "restart":
            return sample.since > sample.start
        case "flags":
            return not sample.timed
        case "short_window":
            return sample.start < sample.first
        case "weights":
            return sample.issued.load(0).weight is not None
        case "open_readings":
            return bool(silence_of(sample) or missing_outcomes(sample) or not sample.window.size)
        case "uneven_timing":
            return is_uneven(sample)
    return False


def _has_ties(forecast: pd.DataFrame) -> bool:
    return any(forecast[f"pd_{each}"].dropna().duplicated().any() for each in pd_horizons(forecast))


def _has_single(columns: tuple[str, ...], panel: Panel) -> bool:
    values = (panel.delivered[column] for column in columns)
    return any(not np.array_equal(as_floats(each), each, equal_nan=True) for each in values)


def without(part: Part, stored: pd.DataFrame, again: pd.DataFrame) -> Pair:
    def rest(frame: pd.DataFrame) -> pd.DataFrame:
        inside = np.ones(len(frame), bool)
        for column, values in part.where.items():
            inside &= frame[column].isin(values).to_numpy()
        if not part.columns:
            return frame[~inside]
        names = [name for name in frame if name.rstrip("0123456789").removesuffix("_") in part.columns]
        return frame.assign(**{name: frame[name].mask(inside) for name in names})

    return rest(stored), rest(again)
