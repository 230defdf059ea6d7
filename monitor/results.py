"""The result tables of a run: their columns, and how they are stored and read."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from monitor.store.frames import to_arrow
from monitor.store.ledger import Record
from monitor.store.store import Store

Tables = dict[str, pd.DataFrame]
Piece = tuple[str, pd.DataFrame]  # some rows of the named table

# A column holds text, or with a suffix: # a whole number, ~ a real number, ? a boolean.
_TYPES = {"#": "int64", "~": "float64", "?": "bool"}
_COLUMNS = {
    "models": "model kind description version# reference approved_by refit refitted? issuing_fit obligors# "
    "forecasts# pd_horizon# mean_pd~",
    "coefficients": "model exit forward# term estimate~ std_error~ fitted",
    "fits": "model exit forward# rows# events# status message fitted",
    "term_structures": "model exit forward# term estimate~ lower~ upper~ separate~ extrapolated?",
    "curve_parameters": "model exit term rho0~ rho1~ rho2~ decay~",
    "outliers": "model term share~",
    "charts": (
        "model chart exit forward# statistic~ limit~ signal? alerting? value~ lower~ upper~ reference reason"
    ),
    "term_charts": "model exit forward# term value~ lower~ upper~ signal?",
    "diagnoses": "model chart exit forward# change_period plausible_periods rate_before~ rate_after~ "
    "riskiest_before~ riskiest_after~ headline sentence",
    "shifts": "model chart exit forward# rank# term before~ after~ lower~ upper~ moved?",
    "usual_range": "model metric value~ lower~ upper~ outside? law autocorrelation~ reason",
    "discrimination": (
        "model measure horizon# cohorts estimate~ std_error~ usable_pairs# rows# defaults# reason"
    ),
    "cap": "model horizon# obligor_share~ default_share~",
    "outcomes": "model horizon# cohort obligors# expected~ observed# unscored# unscored_defaults#",
    "outlooks": "model replicates# construction caveat reason",
    "intervals": (
        "model horizon# level~ expected~ lower# upper# segment obligors# plug_in_lower# plug_in_upper# "
        "published_lower# published_upper# chance~ covariates~ parameters~"
    ),
    "count_distributions": "model segment horizon# count# cumulative~",
    "interval_scores": (
        "model cohort segment horizon# level~ expected~ lower# upper# observed# unscored_defaults# "
        "covered? above? coverage~ pit~ interval_score~ tail~ excess? replicates# correlated?"
    ),
    "watchlist": "model list obligor horizon# pd~ lower~ upper~ previous_pd~",
    "power_curves": "model horizon# ranking share~ caught~ area~",
    "width_regression": "model horizon# term estimate~ std_error~ p_value~ reason",
    "dynamics": "model parameter term estimate~",
    "factors": "model period factor# value~",
    "covariate_fit": "model term lower~ upper~ series# mean_correlation~",
    "covariate_paths": "model term period observed~ fitted~",
    "intensity_form": "model exit log_intensity~ rows# events# observed~ fitted~",
    "sampler": (
        "model specification updated? parameters# particles# distinct# effective_size~ moves# acceptance~ "
        "approximation_error~ recursive_estimates# degenerate"
    ),
    "sampler_steps": "model step# stage period power~ effective_size~ moves# acceptance~ memory~",
    "frailty_parameters": "model parameter estimate~ std_error~ lower~ upper~",
    "frailty_path": "model period median~ lower~ upper~",
    "likelihood_gains": "model cohort gain~",
    "default_distribution": "model horizon# count# correlated~ independent~",
    "default_tails": "model horizon# obligors# expected~ correlated# independent#",
    "accuracy_fall": "model horizon# reference~ current~ fall~ std_error~ p_value~ threshold~ signal? reason",
    "marginal_effects": "model horizon# term effect~ reason",
    "baseline_survivor": "model horizon# survival~",
    "accuracy": (
        "model segment horizon# measure cohorts estimate~ std_error~ std_error_overlap~ lower~ upper~ "
        "rows# defaulters# reason"
    ),
    "bootstrap": "model horizon# measure estimate~ std_error~ lower~ upper~ replicates# reason",
    "roc": "model segment horizon# false_alarm_rate~ hit_rate~ auc~ ks~",
    "segment_cap": "model segment horizon# obligor_share~ default_share~",
    "league": "model horizon# measure cohorts rank~ estimate~ std_error~ rows# defaulters# reason",
    "paired_tests": (
        "model against segment horizon# measure cohorts estimate~ std_error~ lower~ upper~ p_value~ reason"
    ),
    "calibration": (
        "model horizon# estimator bucket# upper_pd~ rows# defaults# predicted~ observed~ std_error~ reason"
    ),
    "calibration_tests": (
        "model horizon# test statistic~ degrees_of_freedom# p_value~ intercept~ slope~ reason"
    ),
    "brier": "model horizon# estimate~ std_error~ skill~ reason",
    "proposed_pds": "model obligor horizon# pd~ parametric~ by_bucket~",
    "grade_pds": "model horizon# grade rows# defaults# pd~ std_error~ reason",
    "grade_bounds": "model horizon# grade obligors# defaults# pd~ reason",
    "grade_segments": "model horizon# segment grade rows# defaults# life_table~ pd~ reason",
    "capital": "model segment estimator grade exposure~ pd~ capital~ expected_loss~ reason",
    "migration": "model horizon# from_grade to_grade obligors#",
    "supervisory_tests": (
        "model horizon# cohort test grade null_hypothesis sample statistic~ p_value~ threshold colour "
        "reason note"
    ),
    "drift": "model variable role psi~ limit~ reference_missing~ missing~ reference_median~ median~ reason",
    "drift_bins": "model variable bin reference_share~ share~",
    "data": "period obligors# entered# defaults# other_exits# censored# set_aside#",
    "missing": "column rows# missing# filled# window_rows# window_missing# window_filled#",
    "restatements": "subject model period item before~ after~ note",
}
RESULT_TABLES = tuple(_COLUMNS)
# The full validation, which a period gets only with its report.
VALIDATION_TABLES = RESULT_TABLES[RESULT_TABLES.index("accuracy") : RESULT_TABLES.index("drift")]


def column_types(table: str) -> dict[str, str]:
    specs = ["as_of", *_COLUMNS[table].split()]
    return {spec.rstrip("#~?"): _TYPES.get(spec[-1], "object") for spec in specs}


def conform(table: str, as_of: str, pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The pieces as one table with exactly its columns and types, also when there are none."""
    filled = [piece for piece in pieces if len(piece)]
    if not filled:
        return _empty(table).copy(deep=False)
    columns = {"as_of": np.full(sum(map(len, filled)), as_of, dtype=object)}
    for name, dtype in list(column_types(table).items())[1:]:
        columns[name] = np.concatenate([piece[name].to_numpy(dtype) for piece in filled])
    return pd.DataFrame(columns, copy=False)


@cache
def _empty(table: str) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, dtype) for name, dtype in column_types(table).items()})


def gathered(pieces: Iterable[Piece], as_of: str, tables: Sequence[str] = RESULT_TABLES) -> Tables:
    found: dict[str, list[pd.DataFrame]] = {table: [] for table in tables}
    for table, rows in pieces:
        found[table].append(rows)
    return {table: conform(table, as_of, rows) for table, rows in found.items()}


def read_results(store: Store, runs: Sequence[Record], table: str) -> pd.DataFrame:
    """One table over several runs. A run stores no empty table."""
    stored = [to_arrow(store.results.get(run.results[table])) for run in runs if table in run.results]
    if not stored:
        return conform(table, "", [])
    return pa.concat_tables(stored, promote_options="permissive").to_pandas()


def of_model(tables: Mapping[str, pd.DataFrame], table: str, model: str) -> pd.DataFrame:
    return tables[table][tables[table]["model"] == model]
