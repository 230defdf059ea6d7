"""The methods whose results have changed between releases, so that each run can say which it used."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from charts.kinds import WINDOW_CHARTS
from models.results import Rows
from reports.tables.run import Method

RELEASE = "0.6.1"
FIRST_RELEASE = "0.1.0 (commit 8cd7710)"  # it recorded no methods, and had version 1 of each
Trait = Literal[
    "single_precision",
    "tied_pds",
    "tied_fitted_pds",
    "outliers",
    "curves",
    "outlook",
    "no_outlook",
    "several_shards",
    "rows_in_default",
    "marks_of_default",
    "unknown_outcomes",
    "restart",
    "flags",
    "exact_names",
    "short_window",
    "weights",
    "inputs",
    "yearly",
    "yearly_without_fit",
    "earlier_versions",
    "open_readings",
    "uneven_timing",
]
FORECASTS = "forecasts"  # stands for a model's issued forecast, whose columns are named without their horizon
ACROSS_MODELS = ("league", "paired_tests", "notches", "notch_gaps")  # one model's rows decide the others'


@dataclass(frozen=True)
class Part:
    """Some `columns` of a table, in the rows that have one of the values `where` lists.

    Without columns it is those rows whole, which may then differ in number too.
    """

    table: str
    columns: Sequence[str] = ()
    where: Mapping[str, Sequence[object]] = field(default_factory=dict)


@dataclass(frozen=True)
class MethodChange:
    """What brought a method to this `version`, and the `parts` of earlier results that it can alter.

    With `only`, it alters nothing but the results of models that have that trait.
    """

    method: str
    version: int
    what: str
    parts: Sequence[Part] = ()
    only: Trait | None = None

    def of_models(self, names: Sequence[str]) -> "MethodChange":
        parts = [
            each if each.table in ACROSS_MODELS else replace(each, where={**each.where, "model": names})
            for each in self.parts
        ]
        return replace(self, parts=parts)


_DRAWN = ("lower", "upper", "published_lower", "published_upper", "own_lower", "own_upper", "own_spread")
_MULTIPLIERS = ("multiplier", "multiplier_lower", "multiplier_upper")
_POOLED = (
    *("discrimination", "cap", "accuracy", "bootstrap", "roc", "segment_cap", *ACROSS_MODELS),
    *("calibration", "calibration_tests", "proposed_pds", "supervisory_tests"),
)
_GRADES = ("grade_pds", "grade_bounds", "grade_segments", "capital", "migration")
_BY_TIES_OR_BOUNDS = (*_POOLED, *_GRADES, "accuracy_fall", "drift", "drift_bins")
_ON_WINDOW = (*_POOLED, "brier", "proposals", "inputs", "input_bins", "approximations")
_VERDICT = ("checks", "verdicts", "flows", "groups")
_OF_SCALE = ("long_run_rates", "scale_tests", "overrides", "override_ranking")
_ON_SAMPLE = (
    *(*_ON_WINDOW, *_GRADES, *_VERDICT, *_OF_SCALE),
    *("outcomes", "accuracy_fall", "usual_range", "power_curves", "folds"),
)
_ECB = ("ecb_auc", "ecb_bandwidth", "ecb_calibration", "ecb_concentration", "ecb_customers", "ecb_migration")
_ON_RECORD = ("key_figures", "reconciliation", "intervals", "loss_intervals", "count_distributions")
_OF_PERFORMING = (
    *("coefficients", "fits", "outliers", "charts", "term_charts", "diagnoses", "shifts", "models"),
    *("watchlist", "drift", "drift_bins", "key_figures", "reconciliation", "outlooks"),
    *("intervals", "count_distributions", "loss_intervals", "interval_scores", "loss_scores"),
    *("shock_record", "width_regression"),
)
CHANGES = (
    MethodChange(
        "verdict",
        2,
        "the verdict comes from five questions about the PDs as issued, and no longer from the alerts alone",
    ),
    MethodChange(
        "accuracy_interval",
        2,
        "the intervals of accuracy measures cover as stated with few defaults",
        [
            Part("accuracy", ("lower", "upper")),
            Part("bootstrap", ("lower", "upper")),
            Part("paired_tests", ("lower", "upper", "p_value")),
        ],
    ),
    MethodChange(
        "bootstrap",
        2,
        "the bootstrap no longer depends on the order of the rows",
        [Part("bootstrap", ("std_error", "lower", "upper", "replicates"))],
    ),
    MethodChange(
        "largest_grade",
        2,
        "the largest grade's share is tested too",
        [Part("supervisory_tests", where={"test": ["largest_grade"]})],
    ),
    MethodChange("ks", 2, "Kolmogorov-Smirnov is the largest gap in either direction", [Part("roc")]),
    MethodChange(
        "tied_buckets",
        2,
        "a large tie of PDs has its own calibration bucket",
        [
            Part("calibration"),
            Part("proposed_pds", ("by_bucket",)),
            Part("calibration_tests", where={"test": ["q", "published_q", "overall", "hosmer_lemeshow"]}),
        ],
        "tied_pds",
    ),
    MethodChange(
        "sparse_buckets",
        2,
        "a sparse calibration bucket keeps its evidence",
        [
            Part(
                "calibration_tests",
                ("statistic", "degrees_of_freedom", "p_value"),
                {"test": ["q", "hosmer_lemeshow"]},
            )
        ],
    ),
    MethodChange(
        "single_precision",
        2,
        "a number that was stored in single precision ties with the decimal that it stands for",
        [Part(table) for table in _BY_TIES_OR_BOUNDS],
        "single_precision",
    ),
    MethodChange(
        "diagnosis",
        2,
        "a diagnosis quotes no unconverged estimate, and names the outliers that explain a signal",
        [Part("diagnoses"), Part("shifts")],
    ),
    MethodChange(
        "wild_values",
        2,
        "a chart shows a real change that outliers would hide",
        [Part("charts"), Part("term_charts")],
        "outliers",
    ),
    MethodChange(
        "parameter_draws",
        3,
        "rounding no longer turns the parameter draws of a regression around",
        [
            Part("intervals", (*_DRAWN, "chance", "covariates", "parameters", *_MULTIPLIERS)),
            Part("loss_intervals", ("lower", "upper", "multiplier")),
            Part("count_distributions"),
            Part("own_distributions"),
            Part("watchlist", ("lower", "upper")),
            Part(FORECASTS, ("lower", "upper")),
        ],
        "outlook",
    ),
    MethodChange(
        "common_shock",
        2,
        "the intervals of default counts include a common shock that is learnt from the model's record",
        [Part("intervals", ("lower", "upper")), Part("count_distributions")],
    ),
    MethodChange(
        "intervals_for_all",
        2,
        "every model that has PDs has intervals of default counts",
        [Part("intervals"), Part("count_distributions"), Part("outlooks")],
        "no_outlook",
    ),
    MethodChange(
        "shards", 2, "a large book is read in shards, with approximate ranks", only="several_shards"
    ),
    MethodChange(
        "chart_limits",
        2,
        "the charts keep their rate of false alarms under common shocks, curved effects and slow moves",
        [
            Part("charts", ("statistic", "limit", "signal", "lower", "upper")),
            Part("term_charts", ("lower", "upper", "signal")),
            Part("diagnoses"),
            Part("shifts"),
        ],
    ),
    MethodChange(
        "pd_revisions",
        2,
        "the intervals beyond the shortest horizon allow for how far the model has revised its forecasts",
        [
            Part("intervals", ("lower", "upper", *_MULTIPLIERS)),
            Part("loss_intervals", ("lower", "upper", "multiplier")),
            Part("count_distributions"),
        ],
    ),
    MethodChange(
        "usual_range",
        2,
        "rounding no longer decides which simulated samples set the ends of a usual range",
        [Part("usual_range", ("lower", "upper", "outside"))],
    ),
    MethodChange(
        "window_limits",
        2,
        "the window charts no longer draw rounding errors as noise where macro terms determine each other",
        [
            Part("charts", ("statistic", "limit"), {"chart": WINDOW_CHARTS}),
            Part("term_charts", ("lower", "upper")),
        ],
    ),
    MethodChange(
        "curve_precision",
        2,
        "a Nelson-Siegel curve with a slow decay no longer loses digits",
        [
            Part("coefficients", ("estimate", "std_error")),
            Part("term_structures", ("estimate", "lower", "upper")),
            Part("curve_parameters", ("rho", "decay")),
        ],
        "curves",
    ),
    MethodChange(
        "equal_obligors",
        2,
        "rounding no longer sets obligors with equal covariates apart",
        [
            *(Part(table) for table in (*_BY_TIES_OR_BOUNDS, "watchlist", "intensity_form")),
            Part("usual_range", where={"metric": ["accuracy_ratio"]}),
            Part("diagnoses", ("riskiest_before", "riskiest_after")),
        ],
        "tied_fitted_pds",
    ),
    MethodChange(
        "already_in_default",
        2,
        "a row with a PD of 99.9% or more is an obligor in default, and is not judged",
        [Part(table) for table in (*_ON_SAMPLE, *_ECB)],
        "rows_in_default",
    ),
    MethodChange(
        "restart",
        2,
        "the pooled measures begin at an approval or a recalibration, as the verdict does",
        [Part(table) for table in _ON_WINDOW],
        "restart",
    ),
    MethodChange(
        "flag_verdict",
        2,
        "a scored table's verdict rests on the window's cohorts, and has the report's interval of accuracy",
        [Part(table) for table in _VERDICT],
        "flags",
    ),
    MethodChange(
        "flag_window",
        2,
        "a scored table's window holds at least a year of matured cohorts",
        [Part(table) for table in _ON_SAMPLE],
        "short_window",
    ),
    MethodChange(
        "exact_names",
        2,
        "the grades 1.1 and 1.10 are two, and NA can be a name",
        [Part(table) for table in (*_ON_SAMPLE, *_ECB, *_BY_TIES_OR_BOUNDS, FORECASTS)],
        "exact_names",
    ),
    MethodChange(
        "weights",
        2,
        "a sample with weights has every table of accuracy, calibration and grades",
        [Part(table) for table in _ON_SAMPLE],
        "weights",
    ),
    MethodChange(
        "deciding_figure",
        2,
        "a check of the ranking holds the figure that decided it",
        [Part("checks", ("value", "lower", "upper"), {"subject": ["accuracy_fall", "score_direction"]})],
    ),
    MethodChange(
        "input_power",
        2,
        "an input is measured on the rows of the model's own accuracy ratio",
        [Part("inputs"), Part("input_bins")],
        "inputs",
    ),
    MethodChange(
        "auc_change",
        2,
        "a large book's change of the AUC is tested with the report's own AUC",
        [Part("supervisory_tests", where={"test": ["auc_change"]})],
        "several_shards",
    ),
    MethodChange(
        "late_migration",
        2,
        "where a cohort has no outcomes, migration is that of the newest one that has",
        [Part("migration"), Part("supervisory_tests")],
        "unknown_outcomes",
    ),
    MethodChange(
        "yearly_tests",
        2,
        "the yearly supervisors' tests and capital are on the PDs as issued, like the monthly ones",
        [Part("supervisory_tests"), Part("migration"), Part("capital")],
        "yearly",
    ),
    MethodChange(
        "yearly_cohorts",
        2,
        "where no model is fitted, the yearly validation judges every matured cohort",
        [Part(table) for table in _ON_SAMPLE],
        "yearly_without_fit",
    ),
    MethodChange(
        "issued_forecasts",
        2,
        "forecasts stay evidence after a change of the window, a horizon or a name, and a return has those "
        "of a model that was replaced",
        [Part(table) for table in (*_ON_SAMPLE, *_ECB, *_ON_RECORD)],
        "earlier_versions",
    ),
    MethodChange(
        "doubts",
        2,
        "no colour rests on missing or overdue outcomes, or on a default rate that is not stated",
        [Part("checks"), Part("verdicts"), Part("groups")],
        "open_readings",
    ),
    MethodChange(
        "timing",
        2,
        "a PD over a long horizon, or of obligors that soon leave, is spread by the book's own timing",
        [Part(table) for table in (*_VERDICT, "key_figures")],
        "uneven_timing",
    ),
    MethodChange(
        "performing_obligors",
        2,
        "obligors in a default grade or with a PD of 1 are in no model's sample, and in none of an external "
        "model's charts, drift or intervals",
        [Part(table) for table in (*_ON_SAMPLE, *_OF_PERFORMING)],
        "marks_of_default",
    ),
    MethodChange(
        "ecb_definitions",
        2,
        "the ECB's return counts customers, defaults and grades as sections 2.3 and 2.5.1 define them",
        [Part(table) for table in _ECB],
    ),
    MethodChange(
        "psi_ties",
        2,
        "the PSI counts a grade whose PD has moved slightly as the same grade",
        [
            Part("drift", ("psi", "limit")),
            Part("drift_bins"),
            Part("inputs", ("psi", "limit")),
            Part("key_figures", where={"figure": ["psi"]}),
            Part("checks", where={"question": ["stability"]}),
            Part("verdicts"),
        ],
    ),
    MethodChange(
        "input_slopes",
        2,
        "the slopes chart of an external model watches its inputs too",
        [
            *(Part(table, where={"chart": ["slopes"]}) for table in ("charts", "diagnoses", "shifts")),
            Part("chart_inputs"),
            Part("checks", where={"question": ["stability"]}),
            Part("verdicts"),
        ],
        "inputs",
    ),
    MethodChange(
        "causes",
        2,
        "the inputs, their feeds and the slope of the PDs are tested, and can be findings",
        [Part("checks", where={"question": ["shape", "segment"]}), Part("verdicts", ("verdict",))],
    ),
    MethodChange(
        "mendings",
        2,
        "a red outlasts an approval or a recalibration that has not moved the PDs",
        [Part("checks"), Part("verdicts")],
        "restart",
    ),
    MethodChange(
        "day_of_issue",
        2,
        "PDs that are extrapolated, or that jump without a cause, are findings on the day of issue",
        [Part("checks", where={"question": ["stability"]}), Part("verdicts")],
    ),
    MethodChange(
        "loan_ages",
        2,
        "vintages and loan ages are searched only in a lender's book, or on request",
        [Part("checks", where={"question": ["segment"]}), Part("verdicts"), Part("groups")],
    ),
    MethodChange(
        "recalibrated_psi",
        2,
        "after a recorded recalibration, the PSI compares the PDs with the first mended ones",
        [
            *(Part(table) for table in ("drift", "drift_bins", "verdicts")),
            Part("models", ("baseline",)),
            Part("key_figures", where={"figure": ["psi"]}),
            Part("checks", where={"question": ["stability"]}),
        ],
        "restart",
    ),
    MethodChange(
        "sound_challengers",
        2,
        "a model that needed action in the period before is not tried as a remedy for another",
        [Part(table) for table in ("remedies", "remedy_years", "remedy_terms", "costs", "mendings")],
    ),
    MethodChange(
        "same_forecast",
        2,
        "one and the same forecast for every obligor is a finding on the day of issue",
        [Part("checks", where={"question": ["stability"]}), Part("verdicts")],
    ),
)


def changes_since(
    versions: Mapping[str, int], models: Sequence[str], has: Callable[[str, Trait], bool]
) -> list[MethodChange]:
    """Each narrowed to the models that it can concern. A method that was not recorded had version 1."""
    changes = []
    for change in (each for each in CHANGES if each.version > versions.get(each.method, 1)):
        if change.only is None:
            changes.append(change)
        elif names := [name for name in models if has(name, change.only)]:
            changes.append(change.of_models(names))
    return changes


def methods_in_use() -> Rows[Method]:
    versions = {change.method: change.version for change in CHANGES}
    return Method.of(Method(method, version, RELEASE) for method, version in versions.items())
