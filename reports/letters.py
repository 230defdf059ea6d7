"""What an e-mail says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from reports.content import Content, Verdict
from reports.templating import render

_LONGEST_SUBJECT = 200
_NEXT_STEP = {
    "level": "review calibration",
    "held_delivery": "accept or reject it",
    "late_data": "chase the sender",
}
_NEXT_STEP |= dict.fromkeys(("slopes", "window", "window_terms", "max_ewma", "t2"), "review the fit")


@dataclass(frozen=True)
class Picture:
    title: str
    cid: str
    png: bytes


@dataclass(frozen=True)
class Notice:
    id: int
    severity: str
    model: str
    rule: str
    opened: str
    headline: str
    summary: str
    action: str
    is_reminder: bool
    chart: Picture | None = None


@dataclass(frozen=True)
class Letter:
    """`alerts` has the most urgent first. `report` is a link if `linked`, and else a path."""

    alerts: Sequence[Notice] = ()
    as_of: str = ""
    verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    topic: str = ""  # the subject of a letter without alerts
    remark: str = ""
    report: str = ""
    attached: bool = False
    linked: bool = False
    head: str = ""
    entry: int = 0

    @property
    def reminded_of(self) -> str:
        return " ".join(str(alert.id) for alert in self.alerts if alert.severity == "red")

    @property
    def subject(self) -> str:
        """One line, whatever names it holds."""
        text = self.topic
        if self.alerts:
            first, more = self.alerts[0], len(self.alerts) - 1
            text = f"{first.severity.upper()}{' reminder' * first.is_reminder} {first.model}".rstrip()
            text += (
                f": {first.headline}; {_NEXT_STEP.get(first.rule, 'please check')}"
                + f" (+{more} more)" * bool(more)
            )
        line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
        # A mail program would decode anything that looks like an encoded word.
        return f"[pdwatch{f' {self.as_of}' if self.as_of else ''}] {line.replace('=?', '= ?')}"[
            :_LONGEST_SUBJECT
        ]

    @property
    def text(self) -> str:
        return render("mail.txt", letter=self)

    @property
    def html(self) -> str:
        return render("mail.html", letter=self)


def chart_picture(
    content: Content, model: str, chart: str, exit: str, forward: int, cid: str
) -> Picture | None:
    from reports.drawing import Canvas
    from reports.plots import Plot
    from reports.sections.control import control_chart
    from reports.sections.view import ModelView

    view = ModelView(content, model)
    if model not in content.verdicts or not view.rows("charts", chart=chart, exit=exit, forward=forward):
        return None
    plot = control_chart(view, view.over_time("charts"), chart, exit, forward)
    return Picture(plot.title, cid, Canvas().png(plot)) if isinstance(plot, Plot) else None
