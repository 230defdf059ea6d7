"""Gathers from the store what each model's proposed opinion rests on."""

import io
from collections.abc import Sequence

import pandas as pd

from models.judging.verdict import Check, ModelVerdict
from models.remedies.cost import Cost
from models.remedies.replay import Remedy
from monitor.archive.reporting import archived_file
from monitor.config.settings import Config
from monitor.running.proposing import RunRemedies
from monitor.store.ledger import VALIDATE, filings, latest_runs
from monitor.store.results import read_results
from monitor.store.schema import decisions
from monitor.store.store import Store
from reports.content import Content, Decision, Previous, Year
from reports.sections.proposal import STEPS, Proposal, StoredCase, fold_record
from reports.sections.view import ModelView
from reports.tables.accuracy import Accuracy
from reports.yearly import YearlyReport

PROPOSED = "proposed"  # in a validation's details: each model's step, or None


def yearly_report(
    store: Store, config: Config, content: Content, year: Year, models: Sequence[str]
) -> YearlyReport:
    asked = (
        [RunRemedies(store, run) for run in latest_runs(store, None, content.period)] if year.report else []
    )
    proposals = []
    for number, name in enumerate(models, 1):
        view = ModelView(content, name, number)
        folds = fold_record(view, _previous(store, config, name, content.period))
        case = None if name in year.redefined else _case(config, asked, name)
        proposals.append(Proposal(view, year, folds, case))
    shown = {each.id for taken in year.alerts.values() for each in taken}
    own = decisions.c.alert.in_([each.id for each in year.alerts]), decisions.c.person.is_not(None)
    later = [Decision(**each._asdict()) for each in store.all(decisions, *own) if each.id not in shown]
    return YearlyReport(content, year, proposals, later)


def _case(config: Config, runs: Sequence[RunRemedies], model: str) -> StoredCase | None:
    """The last run's. A red that stands for want of data keeps the case of the last run that had them."""
    for each in reversed(runs):
        verdicts = ModelVerdict.read(read_results(each.store, [each.run], ModelVerdict, model=model))
        if verdicts and verdicts[0].why:
            remedies = each.rows(Remedy, model) if verdicts[0].cost else []
            terms = [term for remedy in remedies if remedy.chosen for term in each.terms(model, remedy)]
            costs = each.rows(Cost, model) if remedies else []
            return StoredCase(config.calendar.label(each.run.period), verdicts[0], remedies, terms, costs)
        checks = Check.read(read_results(each.store, [each.run], Check, model=model))
        if not any(check.colour == "red" and check.question != "stability" for check in checks):
            break
    return None


def _previous(store: Store, config: Config, model: str, period: int) -> Previous | None:
    """The model's last validation up to a period, unless its table has been changed."""
    earlier = [
        each
        for each in filings(store, VALIDATE)
        if config.period(each.as_of) <= period and each.covers(model)
    ]
    if not earlier or not (
        table := archived_file(store, earlier[-1].entry, f"tables/{Accuracy.table_name}.csv")
    ):
        return None
    texts = dict.fromkeys(("as_of", "model", "segment"), str)
    gaps = {name: "" for name, dtype in Accuracy.dtypes.items() if dtype is not object}
    accuracy = pd.read_csv(io.BytesIO(table), dtype=texts, keep_default_na=False, na_values=gaps)
    by_model = {name: Accuracy.read(rows) for name, rows in accuracy.groupby("model")}
    return Previous(earlier[-1].as_of, earlier[-1].entry.created, accuracy=by_model)


def opening_tables(report: YearlyReport) -> dict[str, pd.DataFrame]:
    """What the signed pages show, for the archive."""
    year, models = report.year, [each.view.name for each in report.proposals]
    monthly = {
        each.table_name: year.report.now[each.table_name] for each in (ModelVerdict, Check) if year.report
    }
    columns = ["id", "opened", "model", "rule", "severity", "state", "headline", "owner", "due"]
    taken = [*(each for own in year.alerts.values() for each in own), *year.decisions]
    opinions = [
        (each.view.name, each.step, STEPS.get(each.step or 0, each.words), bool(each.errors), each.effect)
        for each in report.proposals
    ]
    return {
        **{name: table[table["model"].isin(models)] for name, table in monthly.items()},
        "opinions": pd.DataFrame(
            opinions, columns=["model", "step", "opinion", "confirmed_error", "capital_effect"]
        ).astype({"step": "Int64"}),
        "alerts": pd.DataFrame([vars(each) for each in year.alerts], columns=columns),
        "decisions": pd.DataFrame(
            [vars(each) for each in sorted(taken, key=lambda each: each.created)],
            columns=["created", "person", "action", "subject", "reason", "owner", "due"],
        ),
    }
