"""The methods whose results have changed between releases, so that each run can say which it used."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from charts.kinds import WINDOW_CHARTS
from models.results import Rows
from reports.tables.run import Method

RELEASE = "0.4.0"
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
]
FORECASTS = "forecasts"  # stands for a model's issued forecast, whose columns are named without their horizon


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
        return replace(
            self, parts=[replace(each, where={**each.where, "model": names}) for each in self.parts]
        )


_DRAWN = ("lower", "upper", "published_lower", "published_upper", "own_lower", "own_upper", "own_spread")
_MULTIPLIERS = ("multiplier", "multiplier_lower", "multiplier_upper")
_BY_TIES_OR_BOUNDS = (
    *("discrimination", "cap", "accuracy_fall", "drift", "drift_bins", "accuracy", "bootstrap", "roc"),
    *("segment_cap", "league", "paired_tests", "calibration", "calibration_tests", "proposed_pds"),
    *("grade_pds", "grade_bounds", "grade_segments", "capital", "migration", "supervisory_tests"),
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
)


def methods_in_use() -> Rows[Method]:
    versions = {change.method: change.version for change in CHANGES}
    return Method.of(Method(method, version, RELEASE) for method, version in versions.items())
