"""The yearly report: two pages to sign, and an appendix. `word.py` sets the same page as a Word document."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from markupsafe import Markup

from reports.content import Alert, Content, Decision, Year
from reports.figures import Figure, Figures
from reports.page import Section
from reports.plots import Plot
from reports.sections.answers import shared_names
from reports.sections.proposal import MINOR, Proposal
from reports.templating import render

SCALE = Section("scale", "The rating scale", "validation")
ACCURACY = Section("league", "Accuracy and model comparison", "validation")
CALIBRATION = Section("calibration", "Calibration", "validation")
GRADES = Section("grades", "Grades and supervisors' tests", "validation")
FINDINGS = Section("findings", "The findings in full")
SHARED = (Section("key_figures", "Key figures of each sample"), SCALE, ACCURACY, CALIBRATION, GRADES)
# These have their templates in yearly/.
OWN = (FINDINGS, Section("folds", "Over all folds"), Section("method", "Method and settings", "method"))
APPENDIX = (FINDINGS, *SHARED, *OWN[1:])


@dataclass(frozen=True, eq=False)
class YearlyReport:
    """All that the page and the Word document say.

    `later` is what people did about the year's alerts after it had ended. No opinion rests on that.
    """

    content: Content
    year: Year
    proposals: Sequence[Proposal]
    later: Sequence[Decision]

    @property
    def worst_first(self) -> list[Proposal]:
        return sorted(self.proposals, key=lambda each: -(each.step or MINOR + 0.5))

    @property
    def register(self) -> list[Alert]:
        """Open ones first, and of those the red ones."""
        kept = (each for each in self.year.alerts if each not in self.passing)
        return sorted(kept, key=lambda each: (each.state == "closed", each.severity != "red"))

    @property
    def passing(self) -> list[Alert]:
        """The amber alerts that ended by themselves, and that nobody touched."""
        return [
            alert
            for alert, taken in self.year.alerts.items()
            if (alert.state, alert.severity, alert.eased) == ("closed", "amber", False)
            and not any(each.person for each in taken)
        ]


@dataclass(frozen=True)
class YearlyPage:
    """`plots` are those of its figures, in their order."""

    html: str
    plots: Sequence[Plot]


@dataclass
class _KeptFigures(Figures):
    plots: list[Plot] = field(default_factory=list)

    def add(self, plot: Plot, model: str) -> Figure:
        self.plots.append(plot)
        return super().add(plot, model)


def yearly_page(report: YearlyReport) -> YearlyPage:
    content, figures = report.content, _KeptFigures(report.content.as_of)
    names = shared_names() | {
        "report": report,
        "content": content,
        "calendar": content.calendar,
        "views": [each.view for each in report.proposals],
        "page_figures": figures,
        "lean": False,
    }

    def section_body(section: Section) -> Markup:
        template = f"{'yearly' if section in OWN else 'sections'}/{section.name}.html"
        return Markup(render(template, **names, section=section, build=section.build))

    html = render("validation.html", **names, sections=APPENDIX, section_body=section_body)
    return YearlyPage(html, figures.plots)
