"""Writes a clean monthly panel in the forms in which people deliver it."""

import csv
import gzip
import io
import re
import zipfile
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyreadstat
import xlsxwriter
from hypothesis import strategies as st

KEYS = ["obligor", "period", "event"]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
MISSING_CODE = 9999

# Each takes the month's last day.
SPELLINGS = {
    "2010-01": lambda day: f"{day:%Y-%m}",
    "2010-01-31": lambda day: f"{day:%Y-%m-%d}",
    "2010-01-31 00:00:00": lambda day: f"{day:%Y-%m-%d} 00:00:00",
    "201001": lambda day: 100 * day.year + day.month,
    "20100131": lambda day: int(f"{day:%Y%m%d}"),
    "2010m1": lambda day: f"{day.year}m{day.month}",
    "31JAN2010": lambda day: f"{day.day}{MONTHS[day.month - 1].upper()}{day.year}",
    "31-Jan-10": lambda day: f"{day.day}-{MONTHS[day.month - 1]}-{day:%y}",
    "Jan 2010": lambda day: f"{MONTHS[day.month - 1]} {day.year}",
    "01/2010": lambda day: f"{day:%m/%Y}",
    "1/31/2010": lambda day: f"{day.month}/{day.day}/{day.year}",
    "31.01.2010": lambda day: f"{day:%d.%m.%Y}",
    "first of the month, day first": lambda day: f"01/{day:%m/%Y}",
    "first of the month, month first": lambda day: f"{day.month}/1/{day.year}",
    "excel serial": lambda day: (day - date(1899, 12, 30)).days,
    "sas days": lambda day: (day - date(1960, 1, 1)).days,
    "stata months": lambda day: 12 * (day.year - 1960) + day.month - 1,
    "date cell": lambda day: day,
}
PERIODS = [*SPELLINGS, "period number", "year and month"]
_SUFFIXES = {"text": "csv", "xlsx": "xlsx", "parquet": "parquet", "stata": "dta", "xport": "xpt"}


@dataclass(frozen=True)
class Form:
    """The default is a clean CSV file."""

    container: str = "text"
    packing: str = "plain"
    period: str = "2010-01"
    header: str = "plain"
    ids: str = "text"
    missing: str = ""
    # Text and workbooks.
    title: bool = False
    blank_rows: bool = False
    totals: bool = False
    unnamed_column: bool = False
    # Text.
    delimiter: str = ","
    encoding: str = "utf-8"
    line_end: str = "\n"
    quote_all: bool = False
    decimal: str = "."
    thousands: str = ""
    percent: bool = False


@st.composite
def forms(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    container = pick("text", "text", "text", "text", "xlsx", "parquet", "stata", "xport")
    choices = {
        "container": container,
        "packing": pick("plain", "gzip", "zip"),
        "period": pick(*PERIODS),
        "header": pick("plain", "upper"),
        "ids": pick("text", "float", "padded"),
        "missing": pick("", "code"),
    }
    if container in ("text", "xlsx"):
        choices["header"] = pick("plain", "upper", "padded", "none")
        choices["missing"] = pick("", "NA", ".", "#N/A", "NULL", "inf", "-Inf", "code")
        choices |= {key: pick(False, True) for key in ("title", "blank_rows", "totals", "unnamed_column")}
    if container == "text":
        decimal = pick(".", ",")
        choices |= {
            "delimiter": pick(",", ";", "\t", "|"),
            "encoding": pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"),
            "line_end": pick("\n", "\r\n", "\r"),
            "quote_all": pick(False, True),
            "decimal": decimal,
            "thousands": pick("", "", "," if decimal == "." else ".", " ", "'"),
            "percent": pick(False, True),
        }
    return Form(**choices)


def write(frame: pd.DataFrame, form: Form, folder: Path) -> tuple[Path, dict]:
    """The file, and the `[data]` settings without which it would be ambiguous.

    `frame` has obligor (text), period (labels such as 2010-01, from 1980 to 2049), event (integers) and
    float covariates. A name of over 8 characters, which a SAS transport file cannot hold, gives Stata.
    """
    container = form.container
    if container == "xport" and max(map(len, frame.columns)) > 8:
        container = "stata"
    covariates = [name for name in frame.columns if name not in KEYS]
    periods, settings = _periods(frame["period"], form)
    table = pd.DataFrame({"obligor": _ids(frame["obligor"], form), **periods, "event": list(frame["event"])})
    table[covariates] = frame[covariates].to_numpy(float)
    if form.missing == "code" and not (table[covariates] == MISSING_CODE).any(axis=None):
        table[covariates] = table[covariates].fillna(MISSING_CODE)
        settings["missing_values"] = [MISSING_CODE]
    if form.header == "none":
        settings["columns"] = ["row"] * form.unnamed_column + list(table.columns)

    path = folder / f"delivery.{_SUFFIXES[container]}"
    if container == "text":
        settings |= _write_text(table, covariates, form, path)
    elif container == "xlsx":
        _write_workbook(table, form, path)
    else:
        _write_binary(table.set_axis(_header(table, form), axis=1), container, path)
    return _pack(path, form.packing), settings


def _periods(labels, form):
    days = [pd.Period(label, "M").end_time.date() for label in labels]
    if form.period == "year and month":
        columns = {"year": [day.year for day in days], "month": [day.month for day in days]}
        return columns, {"period": ["year", "month"]}
    if form.period == "period number":
        first = min(days)
        numbers = [12 * (day.year - first.year) + day.month - first.month + 1 for day in days]
        return {"period": numbers}, {"period_one": f"{first:%Y-%m}"}
    values = [SPELLINGS[form.period](day) for day in days]
    settings = {
        "first of the month, day first": {"date_order": "day_first"},
        "first of the month, month first": {"date_order": "month_first"},
        "sas days": {"period_format": "sas_date"},
        "stata months": {"period_format": "stata_month"},
    }.get(form.period, {})
    # 42035 is January 2015 in Excel, but might be April 2035.
    if form.period == "excel serial" and all(str(value)[1:3] == "20" for value in values):
        settings = {"period_format": "excel"}
    return {"period": values}, settings


def _ids(ids, form):
    if form.ids == "float" and all(re.fullmatch(r"[1-9]\d{0,14}", value) for value in ids):
        return [float(value) for value in ids]
    return [f" {value}  " if form.ids == "padded" else value for value in ids]


def _header(table, form):
    spell = {"upper": str.upper, "padded": lambda name: f" {name.title()} "}.get(form.header, str)
    return [spell(name) for name in table.columns]


def _sheet_rows(table, form):
    """The table with what people put around it."""
    marker = "" if form.missing == "code" else form.missing
    header = _header(table, form)
    rows = [[marker if cell != cell else cell for cell in row] for row in table.to_numpy(object)]
    if form.unnamed_column:
        header, rows = ["", *header], [[number, *row] for number, row in enumerate(rows)]
    if form.blank_rows:
        rows.insert(len(rows) // 2, [""] * len(header))
        rows.append([])
    if form.totals:
        rows.append(["Total", *[""] * (len(header) - 2), len(table)])
    title = [["Portfolio extract für Risiko"], ["As delivered on 3 May"], []] * form.title
    return title + [header] * (form.header != "none") + rows


def _write_text(table, covariates, form, path):
    table = table.copy()
    settings = {"encoding": "cp850"} if form.encoding == "cp850" else {}
    if table["obligor"].dtype == float:
        table["obligor"] = [f"{value:.1f}".replace(".", form.decimal) for value in table["obligor"]]
    for name in covariates:
        percent = form.percent and name == covariates[0]
        table[name] = [value if value != value else _number(value, form, percent) for value in table[name]]
        marked = [text for text in table[name].dropna() if re.search("[.,]", text)]
        if marked and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}%?", text) for text in marked):
            settings["decimal"] = form.decimal
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if form.quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=form.delimiter, lineterminator=form.line_end, quoting=quoting)
    writer.writerows(_sheet_rows(table, form))
    mark = "\ufeff" if form.encoding == "utf-16-be" else ""
    path.write_bytes((mark + text.getvalue()).encode(form.encoding))
    return settings


def _number(value, form, percent):
    if percent and not (form.missing == "code" and value == MISSING_CODE):
        text = f"{Decimal(repr(value)).scaleb(2):,f}%"
    else:
        text = f"{Decimal(repr(value)).normalize():,f}" if form.thousands else repr(value)
    return text.translate({ord(","): form.thousands, ord("."): form.decimal})


class _AllDigits(float):
    """Excel saves 17 digits of a number, but XlsxWriter formats it with 16."""

    def __format__(self, _):
        return repr(float(self))


def _write_workbook(table, form, path):
    with xlsxwriter.Workbook(path, {"in_memory": True, "default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet("Data")
        for row, cells in enumerate(_sheet_rows(table, form)):
            for column, cell in enumerate(cells):
                if cell == "#N/A":
                    sheet.write_formula(row, column, "=NA()", None, "#N/A")
                else:
                    sheet.write(row, column, _AllDigits(cell) if isinstance(cell, float) else cell)


def _write_binary(table, container, path):
    dates = [name for name in table if isinstance(table[name].iloc[0], date)]
    if container == "parquet":
        table.to_parquet(path, index=False)
    elif container == "stata":
        table = table.astype(dict.fromkeys(dates, "datetime64[ns]"))
        table.to_stata(path, write_index=False, version=118, convert_dates=dict.fromkeys(dates, "td"))
    else:
        table = table.assign(**{name: table[name].map(SPELLINGS["sas days"]) for name in dates})
        formats = dict.fromkeys(dates, "DATE9.")
        pyreadstat.write_xport(table, str(path), file_format_version=5, variable_format=formats)


def _pack(path, packing):
    if packing == "plain":
        return path
    packed = path.with_name(f"{path.name}.{'gz' if packing == 'gzip' else 'zip'}")
    if packing == "gzip":
        packed.write_bytes(gzip.compress(path.read_bytes(), 1))
    else:
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
    path.unlink()
    return packed
