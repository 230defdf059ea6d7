"""The ledger's logs as tables."""

import pandas as pd

from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.store import schema
from monitor.store.ledger import Record, is_overdue, sign_offs
from monitor.store.store import Store

LOGS = ("alerts", "decisions", "deliveries", "data_versions", "references", "runs", "mail", "sign_offs")


def alert_table(store: Store, config: Config) -> pd.DataFrame:
    columns = "id opened model rule severity state summary headline action last_seen opened_at notified"
    rows = store.all(schema.alerts)
    return _frame(rows, f"{columns} owner due", config, "opened", "last_seen").assign(
        severity=["red" if each.eased else each.severity for each in rows],  # the highest that it has had
        overdue=[is_overdue(config, each.due, each.state) for each in rows],
        eased=[bool(each.eased) for each in rows],
    )


def decision_table(store: Store) -> pd.DataFrame:
    frame = _frame(
        store.all(schema.decisions), "id created person action subject reason alert owner due found_in"
    )
    return frame.assign(alert=pd.array([each or None for each in frame["alert"]], dtype="Int64"))


def delivery_table(store: Store, config: Config) -> pd.DataFrame:
    columns = "id received name kind state row_count first_period last_period original notes suspicions"
    frame = _frame(store.all(schema.deliveries), columns, config, "first_period", "last_period")
    frame.loc[frame["kind"] == "static", ["first_period", "last_period"]] = ""
    frame["notes"], frame["suspicions"] = frame["notes"].map(" ".join), frame["suspicions"].map("; ".join)
    return frame.rename(columns={"row_count": "rows", "original": "sha256"})


def log_table(store: Store, config: Config, table: str, as_of: str | None) -> pd.DataFrame:
    if table == "alerts":
        frame = alert_table(store, config)
    elif table == "decisions":
        frame = decision_table(store)
    elif table == "deliveries":
        frame = delivery_table(store, config)
    elif table == "data_versions":
        frame = _frame(store.all(schema.data_versions), "id created summary deliveries")
        frame["deliveries"] = [" ".join(map(str, numbers)) for numbers in frame["deliveries"]]
    elif table == "references":
        columns = "period model version created approved_by reason"
        frame = _frame(store.all(schema.reference_fits), columns, config, "period")
    elif table == "runs":
        columns = "period revision finished reported data_version reason"
        frame = _frame(store.all(schema.runs), columns, config, "period")
    elif table == "sign_offs":
        rows = []
        for each, report in sign_offs(store):
            opinion = each.decision.person, each.decision.reason, each.decision.created
            rows.append((each.as_of, each.model, *opinion, report.entry.folder, each.entry.folder))
        columns = "as_of model person opinion created report signed_copy"
        frame = pd.DataFrame(rows, columns=columns.split())
    else:
        subjects = {each.id: each.subject for each in store.all(schema.messages)}
        frame = _frame(store.all(schema.dispatches), "message recipient state attempts last_attempt response")
        frame["subject"] = frame["message"].map(subjects)
    frame = frame.rename(columns={"period": "as_of"})
    if as_of is None:
        return frame
    if (column := next((name for name in ("as_of", "opened") if name in frame), None)) is None:
        raise UsageError(f"The table {table} is not kept by period; leave out --as-of.")
    return frame[frame[column] == config.calendar.label(config.period(as_of))]


def _frame(rows: list[Record], columns: str, config: Config | None = None, *periods: str) -> pd.DataFrame:
    names = columns.split()
    values = [["" if (value := getattr(row, name)) is None else value for name in names] for row in rows]
    frame = pd.DataFrame(values, columns=names)
    for name in periods:
        assert config is not None
        frame[name] = frame[name].map(config.calendar.label)
    return frame
