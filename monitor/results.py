"""The result tables of a run: their columns, and how they are stored and read."""

from collections.abc import Mapping, Sequence

import pandas as pd
import pyarrow as pa

from monitor.store.frames import to_arrow
from monitor.store.ledger import Record
from monitor.store.store import Store

Tables = dict[str, pd.DataFrame]

# A column holds text, or with a suffix: # a whole number, ~ a real number, ? a boolean.
_TYPES = {"#": "int64", "~": "float64", "?": "bool"}
_COLUMNS = {
    "models": "model kind description version# reference approved_by refit refitted? issuing_fit obligors# "
    "forecasts# pd_horizon# mean_pd~",
    "coefficients": "model exit forward# term estimate~ std_error~ fitted",
    "fits": "model exit forward# rows# events# status message fitted",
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
    "drift": "model variable role psi~ limit~ reference_missing~ missing~ reference_median~ median~ reason",
    "drift_bins": "model variable bin reference_share~ share~",
    "data": "period obligors# entered# defaults# other_exits# censored# set_aside#",
    "missing": "column rows# missing# filled# window_rows# window_missing# window_filled#",
    "restatements": "subject model period item before~ after~ note",
}
RESULT_TABLES = tuple(_COLUMNS)


def column_types(table: str) -> dict[str, str]:
    specs = ["as_of", *_COLUMNS[table].split()]
    return {spec.rstrip("#~?"): _TYPES.get(spec[-1], "object") for spec in specs}


def conform(table: str, as_of: str, pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The pieces as one table with exactly its columns and types, also when there are none."""
    types = column_types(table)
    filled = [piece for piece in pieces if len(piece)]
    if not filled:
        return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
    frame = pd.concat(filled, ignore_index=True).assign(as_of=as_of)
    return pd.DataFrame({name: frame[name].to_numpy(dtype) for name, dtype in types.items()})


def read_results(store: Store, runs: Sequence[Record], table: str) -> pd.DataFrame:
    """One table over several runs. A run stores no empty table."""
    stored = [to_arrow(store.results.get(run.results[table])) for run in runs if table in run.results]
    if not stored:
        return conform(table, "", [])
    return pa.concat_tables(stored, promote_options="permissive").to_pandas()


def of_model(tables: Mapping[str, pd.DataFrame], table: str, model: str) -> pd.DataFrame:
    return tables[table][tables[table]["model"] == model]
