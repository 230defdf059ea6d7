"""The report: one HTML file that needs nothing else."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from reports.content import Content
from reports.drawing import Canvas
from reports.sections import accuracy, coefficients, control, dynamics, intervals, population, validation
from reports.sections.view import ModelView
from reports.templating import render


def report_page(content: Content) -> str:
    alerts = content.alerts.sort_values(["severity", "id"], ascending=False)
    return render(
        "report.html",
        content=content,
        calendar=content.calendar,
        views=[ModelView(content, name) for name in content.verdicts],
        open_alerts=list(alerts[alerts["state"] != "closed"].itertuples()),
        alerts=list(content.alerts[::-1].itertuples()),
        decisions=list(content.decisions.fillna({"alert": 0}).itertuples()),
        settings=list(_flattened(content.settings, "")),
        svg=Canvas().svg,
        control=control,
        coefficients=coefficients,
        accuracy=accuracy,
        population=population,
        intervals=intervals,
        dynamics=dynamics,
        validation=validation,
    )


def validation_page(content: Content) -> str:
    views = [ModelView(content, name) for name in content.settings["models"]]
    return render(
        "validation.html",
        content=content,
        calendar=content.calendar,
        views=views,
        svg=Canvas().svg,
        validation=validation,
    )


def _flattened(settings: Mapping[str, Any], place: str) -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{place}{key}.")
        elif value not in (None, []):
            yield place + key, json.dumps(value, ensure_ascii=False)
