"""What an e-mail says."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from models.words import capitalised
from reports.content import Alert, Answer, Content, Verdict
from reports.templating import render

# The key by which a stored message of any release shows where it names its attachment: never reword it.
_ATTACHED = "The report is attached, and archived at"
_NOT_ATTACHED = "The mail server refused this message with the report attached. The report is at"
_PICTURE = re.compile(r'<img src="cid:[^>]*>')
_NO_PICTURE = (
    '<p style="margin: 0; font-size: 13px;">The mail server refused the picture; it is in the report.</p>'
)
_LONGEST_NAME, _LONGEST_HEADLINE = 40, 120


@dataclass(frozen=True)
class Picture:
    title: str
    cid: str
    png: bytes


@dataclass(frozen=True, kw_only=True)
class MailedAlert(Alert):
    next_step: str  # ends the subject line
    is_reminder: bool
    is_on_the_pds: bool = False  # and was seen in the period of the mail
    chart: Picture | None = None


@dataclass(frozen=True)
class MailedModel:
    name: str
    verdict: Verdict
    answers: Sequence[Answer]
    key_line: str = ""
    picture: Picture | None = None
    why: str = ""
    cost: str = ""
    elsewhere: Sequence[str] = ()  # the headlines of findings that its case is not about


@dataclass(frozen=True)
class Email:
    """`alerts` has the most urgent first. `report` is a link if `linked`, and else a path."""

    alerts: Sequence[MailedAlert] = ()
    as_of: str = ""
    models: Sequence[MailedModel] = ()
    topic: str = ""  # the subject of a mail without alerts
    remark: str = ""
    report: str = ""
    attached: bool = False
    linked: bool = False
    head: str = ""
    entry: int = 0
    chases: bool = False  # it is sent because its alerts are overdue

    @property
    def pictures(self) -> list[Picture]:
        return list(
            filter(None, [*(each.chart for each in self.alerts), *(each.picture for each in self.models)])
        )

    def case_under(self, alert: MailedAlert) -> MailedModel | None:
        """A model's causes and cost are told once: under its first alert on the PDs, if that is red."""
        model = next((each for each in self.models if each.name == alert.model and each.why), None)
        own = (each for each in self.alerts if each.model == alert.model and each.is_on_the_pds)
        first = next((each for each in own if model and each.headline not in model.elsewhere), None)
        return model if first is alert and alert.severity == "red" else None

    def repeats(self, alert: MailedAlert) -> int:
        """The number of the alert whose case has said what there is to say of it; 0 if there is none."""
        told = (each for each in self.alerts if each is not alert and each.model == alert.model)
        return next((each.id for each in told if self.case_under(each) and each.action == alert.action), 0)

    def answers_of(self, model: MailedModel) -> Sequence[Answer]:
        """Beside a case, only those of a model whose alerts have none. The report has the others."""
        cases = [case.name for each in self.alerts if (case := self.case_under(each))]
        is_told = not cases or (
            model.name not in cases and any(each.model == model.name for each in self.alerts)
        )
        return model.answers if is_told else ()

    def sentences(self, model: MailedModel, answer: Answer) -> list[str]:
        """Only the headline of an answer that an alert above has told in full."""
        above = {alert.headline for alert in self.alerts if alert.model == model.name}
        told = [row.reason for row in answer.told if row.headline not in above]
        if answer.told[0].headline in above:  # what decided the colour comes first
            told.insert(0, f"{capitalised(answer.headline)}; see above.")
        return told

    @property
    def reminded_of(self) -> str:
        return " ".join(str(alert.id) for alert in self.alerts if alert.is_unanswered)

    @property
    def subject(self) -> str:
        """One line, whatever names it holds."""
        prefix = f"[pdwatch {self.as_of}]" if self.as_of else "[pdwatch]"
        if not self.alerts:
            return f"{prefix} {self.topic}"
        first, more = self.alerts[0], len(self.alerts) - 1
        who = [
            first.severity.upper(),
            "overdue" if self.chases else "reminder" if first.is_reminder else "",
            _line(first.model, _LONGEST_NAME),
        ]
        ending = f"it was due on {first.due}" if self.chases else first.next_step
        what = f"{_line(first.headline, _LONGEST_HEADLINE)}; {ending}"
        return f"{prefix} {' '.join(filter(None, who))}: {what}" + (f" (+{more} more)" if more else "")

    @property
    def text(self) -> str:
        return render("mail.txt", mail=self, attached=_ATTACHED)

    @property
    def html(self) -> str:
        return render("mail.html", mail=self, attached=_ATTACHED)


def without_attachment(text: str, html: str) -> tuple[str, str]:
    """The two bodies of a finished message, reworded for a form that lacks the report."""
    text, html = (_NOT_ATTACHED.join(body.rsplit(_ATTACHED, 1)) for body in (text, html))
    return text, html


def without_pictures(html: str) -> str:
    return _PICTURE.sub(_NO_PICTURE, html)


def _line(text: str, longest: int) -> str:
    line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    line = line.replace("=?", "= ?")  # a mail program would decode what looks like an encoded word
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def chart_picture(
    content: Content, model: str, chart: str, exit: str, forward: int, cid: str
) -> Picture | None:
    from reports.picture import png
    from reports.plots import Plot
    from reports.sections.control import control_chart
    from reports.sections.view import ModelView

    if model not in content.verdicts:
        return None
    plot = control_chart(ModelView(content, model), (chart, exit, forward))
    return Picture(plot.title, cid, png(plot)) if isinstance(plot, Plot) else None


def mailed_models(content: Content, first: Sequence[str]) -> list[MailedModel]:
    """The models that `first` names, which the alerts are about, and then the others."""
    from models.judging.verdict import Check, ModelVerdict
    from reports.sections.answers import answers
    from reports.sections.findings import has_case
    from reports.sections.key_figures import key_line
    from reports.sections.view import ModelView

    names = [name for name in dict.fromkeys([*first, *content.verdicts]) if name in content.verdicts]
    views = [ModelView(content, name) for name in names]
    return [
        MailedModel(
            each.name,
            each.verdict,
            list(answers(each).values()),
            key_line(each),
            why=row.why,
            cost=row.cost,
            elsewhere=[check.headline for check in each.rows(Check) if not has_case(each, check)],
        )
        for each in views
        for row in each.rows(ModelVerdict)
    ]


def defaults_picture(content: Content, model: str, cid: str) -> Picture | None:
    """That of a red finding on a part of the book, and else the defaults of the whole."""
    from models.judging.verdict import Check
    from reports.picture import png
    from reports.sections.answers import picture
    from reports.sections.evidence import pictures_of
    from reports.sections.view import ModelView

    view = ModelView(content, model)
    reds = (row for row in view.rows(Check) if row.colour == "red" and row.question != "stability")
    parts = (pictures_of(view, row) for row in list(reds)[:1] if row.question in ("shape", "segment"))
    plot = next((each[0] for each in parts if each), None) or picture(view)
    return Picture(plot.title, cid, png(plot)) if plot else None


def mended_models(content: Content) -> list[str]:
    """The models whose recorded change has just been found to end all of their reds."""
    from models.remedies.mending import Mending

    now, before = (
        content.history(Mending.table_name, (period,)) for period in (content.period, content.period - 1)
    )
    is_told = now["model"].isin(before.loc[before["enough"].astype(bool), "model"])
    enough = now[~is_told].groupby("model")["enough"].all()
    return list(enough.index[enough.astype(bool)]) if content.revision == 1 else []
