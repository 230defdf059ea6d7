"""One history of a loan book, written in every layout."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

LAG = 2  # months from the last payment to a charge-off


@dataclass(frozen=True)
class DataVersion:
    """`loans` has each one's `pd` and its months `issued` and `exit`, with the `kind` 0 while it is open."""

    loans: pd.DataFrame
    months: int

    def rows(self, with_exits):
        """A row for each month at risk, and perhaps one for the month of the exit."""
        rows = self.loans.merge(pd.DataFrame({"month": range(self.months)}), how="cross")
        rows = rows[(rows["month"] >= rows["issued"]) & (rows["month"] < rows["exit"] + with_exits)]
        return rows.assign(date=dates(rows["month"]), left=rows["exit"] - rows["month"])


def simulate_book(seed, size=40, months=9, rate=0.06):
    """Loan 0 is open throughout, so that every layout shows when the history begins and ends."""
    random = np.random.default_rng(seed)
    issued, pds = random.integers(0, months - 1, size), random.uniform(0.2 * rate, 2 * rate, size).round(4)
    default, other = issued + LAG + random.geometric(pds), issued + random.geometric(0.08, size)
    exit, kind = np.minimum(default, other), np.where(default <= other, 1, 2)
    issued[0], exit[0] = 0, months
    loans = pd.DataFrame({"issued": issued, "exit": exit, "kind": kind * (exit < months), "pd": pds})
    return DataVersion(loans.assign(loan=[f"Kö{number:03d}" for number in range(size)]), months)


def dates(months):
    return pd.to_datetime(months.map(lambda month: f"{2020 + month // 12}-{month % 12 + 1}-28"))


def _status(rows, left, words):
    return np.array(words)[np.where(rows["left"] == left, rows["kind"], 0)]


_EVENT = {"event": "status", "default_values": ["Default"], "other_exit_values": ["Repaid"]}
_EVENT |= {"no_event_values": ["Current"]}
_WORDS = ["Current", "Default", "Repaid"]


def next_period(book):
    rows = book.rows(False)
    table = rows[["loan", "date", "pd"]].assign(status=_status(rows, 1, _WORDS))
    return _EVENT | {"event_timing": "next_period"}, {"panel": table}


def same_period(book):
    rows = book.rows(True)
    table = rows[["loan", "date", "pd"]].assign(status=_status(rows, 0, _WORDS))
    return _EVENT | {"event_timing": "same_period", "layout": "full_history"}, {"panel": table}


def events_file(book):
    gone = book.loans[book.loans["kind"] > 0]
    events = pd.DataFrame({"loan": gone["loan"], "date": dates(gone["exit"]), "kind": gone["kind"]})
    data = {"event_timing": "events_file", "default_values": [1], "other_exit_values": [2]}
    return data, {"panel": book.rows(False)[["loan", "date", "pd"]], "events": events}


def days_past_due(book):
    rows = book.rows(True)
    table = rows[["loan", "date", "pd"]].assign(dpd=_status(rows, 0, [30, 120, 0]))
    table = table[(rows["left"] > 0) | (rows["kind"] == 1)]
    return {"event_timing": "same_period", "days_past_due": "dpd", "default_from_days": 91}, {"panel": table}


def actions(book):
    rows = book.rows(True)
    table = rows[["loan", "date", "pd"]].assign(status=_status(rows, 0, _WORDS))
    table = table[
        (rows["month"] == rows["issued"]) | (rows["left"] == 0) | (rows["month"] == book.months - 1)
    ]
    return _EVENT | {"event_timing": "same_period", "layout": "actions"}, {"panel": table}


def tape_and_static(book):
    """A default goes on for a month, with a code in place of the arrears."""
    rows = book.rows(True)
    late = np.where(rows["kind"] == 1, np.maximum(3 - rows["left"], 0), 0).astype(str)
    table = rows[["loan", "date"]].assign(dlq=late, zero_balance=_status(rows, 0, ["", "", "01"]))
    table.loc[(rows["left"] == 5) & (rows["month"] % 2 == 0), "dlq"] = "XX"
    after = rows[(rows["left"] == 0) & (rows["kind"] == 1) & (rows["month"] < book.months - 1)]
    after = pd.DataFrame({"loan": after["loan"], "date": dates(after["month"] + 1), "dlq": "RA"})
    data = {
        "event_timing": "same_period",
        "default_when": [{"dlq": {"at_least": 3}}, {"dlq": "RA"}, {"zero_balance": "09"}],
        "other_exit_when": {"zero_balance": "01"},
        "unknown_when": {"dlq": "XX"},
        "after_exit": "new_spell",
        "static": {"covariates": ["pd"]},
    }
    return data, {
        "static": book.loans[["loan", "pd"]],
        "panel": pd.concat([table, after.assign(zero_balance="09")]),
    }


def two_ids_and_a_filter(book):
    data, files = same_period(book)
    table = files["panel"].assign(branch=files["panel"]["loan"].str[-1], loan=files["panel"]["loan"].str[:-1])
    table = pd.concat([table.assign(product="Loan"), table.assign(product="Card", status="Default")])
    return data | {"obligor": ["loan", "branch"], "keep_rows": {"product": "loan"}}, {"panel": table}


def one_row_a_loan(book, until=None):
    until = book.months - 1 if until is None else until
    loans = book.loans[book.loans["issued"] <= until]
    kind = loans["kind"] * (loans["exit"] <= until)
    paid = (loans["exit"] - LAG * (kind == 1)).where(kind > 0, until)
    table = loans[["loan", "pd"]].assign(date=dates(loans["issued"]), status=np.array(_WORDS)[kind])
    data = _EVENT | {"layout": "loans", "loans": {"end": "last_payment", "default_lag": LAG}}
    return data, {"panel": table.assign(last_payment=dates(paid))}


def loans_in_two_deliveries(book):
    data, files = one_row_a_loan(book)
    return data, {"panel 1": one_row_a_loan(book, book.months // 2)[1]["panel"], "panel 2": files["panel"]}


def outcomes(book, window=3):
    rows = book.rows(False)
    flag = ((rows["left"] <= window) & (rows["kind"] == 1)).astype(int)
    data = {"layout": "outcomes", "outcome": "bad", "outcome_window": window}
    return data, {"panel": rows[["loan", "date", "pd"]].assign(bad=flag)}


LAYOUTS = (
    next_period,
    same_period,
    events_file,
    days_past_due,
    actions,
    tape_and_static,
    two_ids_and_a_filter,
    one_row_a_loan,
    loans_in_two_deliveries,
    outcomes,
)
