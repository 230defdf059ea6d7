"""What follows from the settings of the layout `outcomes`."""

import logging
import re
from typing import Any

from models.data.periods import Calendar

_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}

log = logging.getLogger(__name__)


def with_one_horizon(content: Any) -> Any:
    """A flag says nothing about another horizon than its window, so that is the horizon of everything."""
    data = content.get("data") if isinstance(content, dict) else None
    if not isinstance(data, dict) or data.get("layout") != "outcomes":
        return content
    months, step = data.get("outcome_window", 12), _MONTHS.get(str(data.get("frequency", "monthly")))
    monitor, models = content.get("monitor"), content.get("models")
    if not (
        type(months) is int
        and step
        and months >= step
        and isinstance(monitor, dict)
        and isinstance(models, dict)
    ):
        return content  # the tables' own checks say what is wrong
    horizon = months // step
    if (asked := monitor.get("horizons", [horizon])) not in ([horizon], (horizon,)):
        log.warning(
            "[monitor] horizons is %s, but the flags only cover %s, so that alone is judged.",
            asked,
            [horizon],
        )
    own = {
        name: model | {"pd_horizon": model.get("pd_horizon") or horizon}
        for name, model in models.items()
        if months != 12 and isinstance(model, dict) and (model.get("pd") or model.get("scale_pds"))
    }
    return content | {"monitor": monitor | {"horizons": [horizon]}, "models": models | own}


def last_whole_period(label: str, calendar: Calendar) -> int:
    """The last period that has ended by the end of a year, a quarter, a month or a day's month."""
    if calendar.numbered:
        return calendar.parse(label)
    text = re.sub(r"^(\d{4}-\d\d)-\d\d$", r"\1", label.strip())
    for own in (Calendar("monthly"), Calendar("quarterly"), Calendar("yearly")):
        try:
            return (own.parse(text) + 1) * calendar.per_year // own.per_year - 1
        except ValueError:
            continue
    raise ValueError(f"{label!r} is not a period; write it like 2025-12, 2025Q4 or 2025")
