"""The ECB's PD return as a workbook, with a sheet for each section of the instructions."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd
from xlsxwriter import Workbook

from models.grades.ecb import herfindahl_of
from models.results import Row
from models.words import listing
from reports import yearly
from reports.content import grouped
from reports.sections.proposal import STEPS
from reports.tables import ecb
from reports.workbook import AMOUNT, COUNT, DECIMAL, MISSING, P_VALUE, PERCENT, SMALL, TEXT, Sheet

_ITEMS = {
    "already_in_default": "Left out before M: already in default",
    "no_exposure": "Left out before M: no positive exposure",
    "under_other_model": "Left out before M: already under another model",
    "all": "Customers at the start, before exclusions (M)",
    "process_deficiency": "Excluded: process deficiencies, such as a missing rating",
    "outcome_unknown": "Of these: the outcome is not known",
    "outdated_rating": "Excluded: outdated ratings or financial statements",
    "transferred_rating": "Excluded: transferred ratings",
    "sample": "Customers in the validation sample (N)",
    "overridden": "Of N: overridden ratings",
    "technical_default": "Of N: technical defaults",
    "lost_from_view": "Of N: lost from view, and counted as not defaulted",
    "default_without_event": "Of N: in default at the end without an event, and not in D",
}
_WITH_PD = ("outdated_rating", "transferred_rating", "sample")
_EXITS = ("Default", "Other model", "Ended")
_UNSTATED = "not stated"
_AREAS = {
    "Rating process": yearly.SCALE,
    "Predictive ability": yearly.CALIBRATION,
    "Discriminatory power": yearly.ACCURACY,
    "Stability": yearly.GRADES,
}


@dataclass(frozen=True)
class DevelopmentSample:
    start: date | None
    end: date | None
    customers: int | None
    auc_variance: float | None
    grades: int | None


@dataclass(frozen=True)
class GeneralInformation:
    """What the data cannot tell, and is None unless the bank has stated it.

    The amounts are by their key, for the start and the end of the year. `step` is the validator's, and never
    pdwatch's proposal. `report` names the yearly report, if there is one. Numbered periods have no days.
    """

    country: str | None
    lei: str | None
    institution: str | None
    model_id: str | None
    first_day: date | None
    last_day: date | None
    has_material_change: bool | None
    have_grades_changed: bool | None
    amounts: Mapping[str, Sequence[float | None]]
    development: DevelopmentSample
    step: int | None
    signed: str
    report: str
    is_back_test: bool = False


@dataclass(frozen=True, eq=False)
class EcbReturn:
    """`start` and `end` are the periods at whose ends the year begins and ends."""

    title: str
    model: str
    description: str
    start: str
    end: str
    made: str
    release: str
    data_version: int
    notes: Sequence[str]
    tables: Mapping[str, pd.DataFrame]
    general: GeneralInformation

    def rows(self, table: type[Row]) -> list[Row]:
        return table.read(self.tables[table.table_name])


def ecb_workbook(filed: EcbReturn) -> bytes:
    output = io.BytesIO()
    with Workbook(output, {"in_memory": True}) as book:
        subtitle = f"{filed.model}, from the end of {filed.start} to the end of {filed.end}"
        for name, title, fill in (
            ("About", "Validation reporting: probability of default", _about),
            ("2.5.2 Rating process", "Exclusions, overrides and technical defaults", _customers),
            ("2.5.3 Predictive ability", "Jeffreys test", _calibration),
            ("2.5.4 Discriminatory power", "Current AUC against that of the development", _auc),
            ("2.5.5.1 Migrations", "Customer migrations", _migrations),
            ("2.5.5.2 Matrix stability", "Stability of the migration matrix", _stability),
            ("2.5.5.3 Concentration", "Concentration in rating grades", _concentration),
            # The last, so that the others keep their places for the programs that read them.
            ("2.4 General information", "The model, its validation and its portfolio", _general),
        ):
            fill(Sheet(book, name, title, subtitle), filed)
    return output.getvalue()


def _about(sheet: Sheet, filed: EcbReturn) -> None:
    sheet.widths(24, 100)
    facts = [
        ("Portfolio", filed.title),
        ("Model", filed.model),
        ("Kind", filed.description),
        ("Start of the year", f"The end of {filed.start}"),
        ("End of the year", f"The end of {filed.end}"),
        (
            "Sample",
            f"The cohort of {filed.start}, which is the latest cohort in the reports as of {filed.end}",
        ),
        ("Made", f"{filed.made[:10]} {filed.made[11:16]} UTC, by pdwatch {filed.release}"),
        ("Data version", str(filed.data_version)),
    ]
    sheet.paragraph(
        "This workbook is not the ECB's official template. It follows the sections of the ECB's "
        "\u201cInstructions for reporting the validation results of internal models\u201d (February 2019, "
        "sections 2.4 and 2.5). Copy its figures into the template that your supervisor has sent."
    )
    sheet.table(("About this return", ""), (TEXT, TEXT), [*facts, *(("Note", each) for each in filed.notes)])
    sheet.paragraph(
        f"A figure that the data cannot give reads \u201c{MISSING}\u201d, and a note says why. It is never "
        "0. Everything is counted on the customers that were not in default at the start, with the grades "
        "and PDs that they had then. The general information is on the last sheet."
    )


def _general(sheet: Sheet, filed: EcbReturn) -> None:
    sheet.widths(44, 34, 34, 44, 10, 24)
    own, answers = filed.general, {True: "Yes", False: "No", None: None}
    model = [
        ("Country code", *_stated(own.country, "country")),
        ("LEI code", *_stated(own.lei, "lei")),
        ("Name of the institution", *_stated(own.institution, "institution")),
        ("Model ID", *_stated(own.model_id, "model_id")),
        ("Start of the observation period", str(own.first_day or f"The end of period {filed.start}")),
        ("End of the observation period", str(own.last_day or f"The end of period {filed.end}")),
    ]
    sheet.table(("2.4.1 General model information", "", "Note"), (TEXT, TEXT, TEXT), model)
    unsigned = _UNSTATED, "sign the newest report with pdwatch filing sign --assessment STEP"
    validation = [
        (
            "Material model change in the period",
            *_stated(answers[own.has_material_change], "material_changes"),
        ),
        ("Overall assessment", *((f"{own.step}. {STEPS[own.step]}", own.signed) if own.step else unsigned)),
        ("Model version used", f"That of the {'end' if own.is_back_test else 'beginning'} of the period"),
        ("Definition of the grades changed", *_stated(answers[own.have_grades_changed], "grade_changes")),
    ]
    sheet.table(("2.4.2 Validation information", "", "Note"), (TEXT, TEXT, TEXT), validation)
    areas = [
        (area, "Yes", own.report, f"A{yearly.APPENDIX.index(section) + 1}. {section.title}")
        if own.report
        else (area, _UNSTATED, "run pdwatch validate to fill this in")
        for area, section in _AREAS.items()
    ]
    sheet.table(
        ("Area", "Part of the validation", "Report", "Section", "Pages", "Comments"), [TEXT] * 6, areas
    )
    names = {
        "rwea": "RWEA",
        "ead": "Exposure at default",
        "defaulted_exposure": "Exposure of defaulted customers",
    }
    headings = "2.4.3 Portfolio information", "At the start", "At the end", "Note"
    amounts = [
        (
            names[key],
            *(_UNSTATED if each is None else each for each in both),
            _where(key) if None in both else "",
        )
        for key, both in own.amounts.items()
    ]
    sheet.table(headings, (TEXT, AMOUNT, AMOUNT, TEXT), amounts)
    start, end = filed.rows(ecb.EcbPortfolio)
    counts = [
        (
            "Customers",
            start.obligors,
            end.obligors,
            "the data have none at the end" if pd.isna(end.obligors) else "",
        ),
        ("Rating grades", start.grades, end.grades),
        (
            "Defaults in the year up to that date",
            start.defaults,
            end.defaults,
            "the ratings cover only 1 year" if pd.isna(start.defaults) else "",
        ),
    ]
    sheet.table(("2.4.3 Counts, before exclusions", *headings[1:]), (TEXT, COUNT, COUNT, TEXT), counts)
    sheet.paragraph(
        "Pages and comments are for you to fill in, from the report as you hand it in. The amounts are those "
        "that you state, since pdwatch's own estimate of capital is no regulatory figure."
    )


def _stated(value: object, key: str) -> tuple[object, str]:
    return (_UNSTATED, _where(key)) if value is None else (value, "")


def _where(key: str) -> str:
    return f"set [filing.MODEL] {key}"


def _development(sheet: Sheet, sample: DevelopmentSample, *more: tuple[str, str, object, str]) -> None:
    """Each of `more` is a heading, its format, its value and its key."""
    columns = [
        ("Development from", TEXT, sample.start and sample.start.isoformat(), "development_start"),
        ("To", TEXT, sample.end and sample.end.isoformat(), "development_end"),
        ("Customers", COUNT, sample.customers, "development_customers"),
        *more,
    ]
    headings, forms, values, keys = zip(*columns, strict=True)
    sheet.table(headings, forms, [[_UNSTATED if each is None else each for each in values]])
    if lacking := [key for key, value in zip(keys, values, strict=True) if value is None and key]:
        sheet.paragraph(f"To complete the development sample, {_where(listing(lacking))}.")


def _customers(sheet: Sheet, filed: EcbReturn) -> None:
    sheet.widths(52, 12, 11, 11, 11, 50)
    rows = []
    for row in filed.rows(ecb.EcbCustomers):
        share = None if pd.isna(row.share) and not row.reason else row.share
        more = (row.pd if row.obligors else None, row.defaults) if row.item in _WITH_PD else (None, None)
        rows.append((_ITEMS[row.item], row.obligors, share, *more, row.reason))
    headings = ("", "Customers", "Share", "Mean PD", "Defaults", "Note")
    sheet.table(headings, (TEXT, COUNT, PERCENT, PERCENT, COUNT, TEXT), rows)
    sheet.paragraph(
        "Exclusions and N are shares of M, and the lines below N are shares of N. A customer is excluded "
        "for the first reason that applies. A default counts once, also after a move to another model. A "
        "technical default is not counted as a default anywhere in this return."
    )


def _calibration(sheet: Sheet, filed: EcbReturn) -> None:
    sheet.widths(18, 11, 15, 13, 12, 22, 44)
    *grades, whole = [
        [row.grade, row.pd, row.obligors, row.defaults, row.p_value, row.exposure, row.reason]
        for row in filed.rows(ecb.EcbCalibration)
    ]
    rows = [[each[0], None, *each[2:4], None, *each[5:]] if not each[2] else each for each in grades]
    headings = ("Grade", "PD", "Customers (N)", "Defaults (D)", "p-value", "Exposure at the start", "Note")
    sheet.table(
        headings, (TEXT, PERCENT, COUNT, COUNT, P_VALUE, AMOUNT, TEXT), rows, ["Portfolio", *whole[1:]]
    )
    sheet.paragraph(
        "The p-value is the distribution function of Beta(D + 1/2, N - D + 1/2) at the PD. A small one says "
        "that the PD is too low. The PD is the mean over the customers at the start."
    )


def _auc(sheet: Sheet, filed: EcbReturn) -> None:
    sheet.widths(16, 13, 12, 12, 12, 14, 12, 10, 44)
    rows = []
    for row in filed.rows(ecb.EcbAuc):
        sample = "This year" if row.years == 1 else f"Last {row.years} years"
        test = (row.development_auc, row.statistic, row.p_value, row.reason)
        rows.append((sample, row.obligors, row.defaults, row.auc, row.variance, *test))
    headings = (
        "Sample",
        "Customers",
        "Defaults",
        "AUC",
        "Variance",
        "Development AUC",
        "Statistic (S)",
        "p-value",
        "Note",
    )
    sheet.table(headings, (TEXT, COUNT, COUNT, DECIMAL, SMALL, DECIMAL, DECIMAL, P_VALUE, TEXT), rows)
    sheet.paragraph(
        "The AUC is that of the grades, with ties as a half. S is the development's AUC less the current "
        "one, over the current standard error, and a small p-value says that the AUC has fallen. The test "
        "takes the development's AUC as exact, and so rejects too often."
    )
    then = filed.general.development
    _development(sheet, then, ("Variance of its AUC", SMALL, then.auc_variance, "development_auc_variance"))


def _matrix(
    filed: EcbReturn, cell: Callable[[ecb.EcbMigration], float]
) -> tuple[list[str], list[list[object]]]:
    moves = grouped(filed.rows(ecb.EcbMigration), lambda row: row.from_grade)
    return list(moves), [[grade, *map(cell, rows)] for grade, rows in moves.items()]


def _migrations(sheet: Sheet, filed: EcbReturn) -> None:
    grades, counts = _matrix(filed, lambda row: row.obligors)
    _, shares = _matrix(filed, lambda row: row.share)
    size, sizes = len(grades) + len(_EXITS), [row.obligors for row in filed.rows(ecb.EcbCalibration)[:-1]]
    sheet.widths(22, *[max(10, min(2 + max(map(len, grades)), 16))] * (size + 1))
    bandwidths = filed.rows(ecb.EcbBandwidth)
    names = {"upper": "Upper (downgrades)", "lower": "Lower (upgrades)"}
    rows = [(names[row.side], row.bandwidth) for row in bandwidths]
    sheet.table(("Matrix weighted bandwidth", "Value"), (TEXT, DECIMAL), rows)
    reasons = [row.reason for row in bandwidths]
    for target, move in zip([*grades, *_EXITS], filed.rows(ecb.EcbMigration)[:size], strict=True):
        reasons.append(f"{target}: {move.reason}" if move.reason and move.reason not in reasons else "")
    if notes := [f"{each[0].upper()}{each[1:]}." for each in dict.fromkeys(reasons) if each]:
        sheet.paragraph(" ".join(notes))
    totals = [[*row, total] for row, total in zip(counts, sizes, strict=True)]
    sheet.table(("Customers, from \\ to", *grades, *_EXITS, "Total"), (TEXT, *[COUNT] * (size + 1)), totals)
    shares = [row if total else row[:1] for row, total in zip(shares, sizes, strict=True)]
    sheet.table(("Frequency, from \\ to", *grades, *_EXITS), (TEXT, *[PERCENT] * size), shares)


def _stability(sheet: Sheet, filed: EcbReturn) -> None:
    (grades, z), (_, p_values) = _matrix(filed, lambda row: row.z), _matrix(filed, lambda row: row.p_value)
    sheet.widths(22, *[max(10, min(2 + max(map(len, grades)), 16))] * max(len(grades), 8))
    sheet.paragraph(
        "Each cell off the diagonal is tested against its neighbour nearer the diagonal. A small p-value "
        "says that the longer move is the more frequent one. A cell is empty where the test is not defined."
    )
    if reason := filed.rows(ecb.EcbMigration)[0].reason:
        sheet.paragraph(f"All tests are {MISSING}: {reason}.")
    for matrix, title, form in ((z, "z", DECIMAL), (p_values, "p-value", P_VALUE)):
        rows = [[None if each != each else each for each in row[: len(grades) + 1]] for row in matrix]
        sheet.table((f"{title}, from \\ to", *grades), (TEXT, *[form] * len(grades)), rows)


def _concentration(sheet: Sheet, filed: EcbReturn) -> None:
    sheet.widths(16, 16, 16, 16, 12, 56)
    number, exposure = [
        [row.weighted_by, row.herfindahl, row.cv, row.development_cv, row.p_value, row.reason]
        for row in filed.rows(ecb.EcbConcentration)
    ]
    exposure[3:5] = None, None
    headings = (
        "Weighted by",
        "Herfindahl index",
        "Coefficient of variation (CV)",
        "Development CV",
        "p-value",
        "Note",
    )
    sheet.table(headings, (TEXT, DECIMAL, DECIMAL, DECIMAL, P_VALUE, TEXT), [number, exposure])
    sheet.paragraph(
        "The index is 0 for an even spread and 1 for a single grade. A small p-value says that the "
        "concentration has risen. The test has little power: it does not reject when all customers move "
        "into one grade of five."
    )
    sample, cv = filed.general.development, filed.rows(ecb.EcbConcentration)[0].development_cv
    index = herfindahl_of(cv, sample.grades) if sample.grades and not pd.isna(cv) else None
    grades = "Rating grades", COUNT, sample.grades, "development_grades"
    _development(sheet, sample, grades, ("Herfindahl index", DECIMAL, index, ""))
