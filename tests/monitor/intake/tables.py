"""Tables typed into a test, and what a store makes of them."""

import pandas as pd
import pytest

import monitor
from models.data.exits import Exit
from monitor.errors import UsageError
from tests.monitor.intake.feeds import dataset, history_of


def configure(project, score, start="2020-01", **data):
    """One external model on the column `score`, and nothing of the usual `[data]` but what is given."""
    model = {"kind": "external", "score": score, "higher_is": "riskier"}
    project.configure(data=None, models=None)
    project.configure(
        data=data, models={"bank": model}, monitor={"start": start, "window": 3, "horizons": [1]}
    )


def typed(project, text, name="file.csv"):
    """A space ends a line, and a tilde is a space."""
    path = project.folder / name
    path.write_text("\n".join(text.split()).replace("~", " ") + "\n", "utf-8")
    return path


def load(project, text, name="file.csv", **options):
    return monitor.ingest(project.config, [typed(project, text, name)], **options)[0]


def refusal(project, text, name="file.csv", **options):
    with pytest.raises(UsageError) as error:
        load(project, text, name, **options)
    return str(error.value)


def notes(receipt):
    return " ".join(receipt.notes)


def spells(project, as_of=None):
    """Each spell as "obligor first-period last-period exit", where the last is that of its exit."""
    history = history_of(dataset(project))
    panel = history.as_of(as_of or history.last_period)
    rows = pd.DataFrame(
        {"who": panel.ids[panel.obligor], "period": panel.period, "life": panel.lifetime, "exit": panel.exit}
    )
    label = panel.calendar.label
    return [
        f"{row.who} {label(row.period)} {label(row.period + row.life)} {Exit(row.exit).name.lower()}"
        for row in rows.groupby(panel.spell).head(1).itertuples()
    ]


def values(project, column, obligor):
    data = dataset(project)
    return data.values(column)[data.rows["obligor"] == obligor].tolist()
