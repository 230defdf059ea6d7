"""What the ECB's return says beside its counts: the general information (2.4), and its file name (2.2)."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

from models.words import listing
from monitor.archive.filings import Archived
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.filing.opinions import PROPOSED
from monitor.filing.signing import signed_steps
from monitor.store.ledger import VALIDATE, filings
from monitor.store.store import Store
from reports.ecb import DevelopmentSample, GeneralInformation


def general_information(store: Store, config: Config, model: str, end: int) -> GeneralInformation:
    """For the year that ends in the period `end`."""
    own, year, label = config.filing_of(model), config.calendar.per_year, config.calendar.label(end)

    def period_in(key: str, text: str) -> int:
        try:
            return config.calendar.parse(text)
        except ValueError as error:
            raise UsageError(f"[filing.{model}] {key}: {error}.") from None

    def has_changed(key: str, changes: Sequence[str] | None) -> bool | None:
        periods = [period_in(key, each) for each in changes or ()]
        return None if changes is None else any(end - year < each <= end for each in periods)

    def at_both_ends(key: str, amounts: Mapping[str, float] | None) -> list[float | None]:
        by_period = {period_in(key, text): amount for text, amount in (amounts or {}).items()}
        return [by_period.get(end - year), by_period.get(end)]

    def day_after(period: int, days: int = 0) -> date | None:
        years, part = divmod(period + 1, year)
        return None if config.calendar.numbered else date(years, 1 + part * 12 // year, 1) + timedelta(days)

    reports = [each for each in filings(store, VALIDATE, label) if each.covers(model)][-1:]
    step, sign = (signed_steps(store, reports[0]) if reports else {}).get(model, (None, None))
    # An earlier release's report has other sections.
    folders = [each.entry.folder for each in reports if PROPOSED in Archived(store, each).details]
    amounts = {"rwea": own.rwea, "ead": own.ead, "defaulted_exposure": own.defaulted_exposure}
    return GeneralInformation(
        country=own.country,
        lei=own.lei,
        institution=own.institution,
        model_id=own.model_id,
        first_day=day_after(end - year),
        last_day=day_after(end, -1),
        has_material_change=has_changed("material_changes", own.material_changes),
        have_grades_changed=has_changed("grade_changes", own.grade_changes),
        amounts={key: at_both_ends(key, each) for key, each in amounts.items()},
        development=DevelopmentSample(
            start=own.development_start,
            end=own.development_end,
            customers=own.development_customers,
            auc_variance=own.development_auc_variance,
            grades=own.development_grades,
        ),
        step=step,
        signed=f"signed by {sign.decision.person} on {sign.decision.created[:10]}" if sign else "",
        report=f"{config.report.title}: validation as of {label} ({folders[0]})" if folders else "",
    )


def file_name(general: GeneralInformation, model: str, version: int) -> str:
    needs = {f"[filing.{model}] lei": general.lei, f"[filing.{model}] model_id": general.model_id}
    if lacking := [
        key for key, value in (needs | {"periods with dates": general.last_day}).items() if not value
    ]:
        raise UsageError(f"The ECB's file name needs {listing(lacking)}. Or name a file with --out.")
    return f"{general.lei}_PD_{general.model_id}_{general.last_day:%d%m%Y}_{version}.xlsx"
