"""The monthly report: one HTML file that needs nothing else."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from jinja2 import pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from models.dfm.tables import Factor
from models.frailty.tables import SamplerHealth
from models.intensity.fit import CurvePoint
from models.results import ResultTable
from reports.content import Content
from reports.figures import Figures
from reports.sections import overview
from reports.sections.answers import shared_names
from reports.sections.findings import open_findings
from reports.sections.view import ModelView
from reports.tables.forecasts import ListedObligor, ModelSummary
from reports.tables.population import InputSummary
from reports.tables.run import Restatement
from reports.templating import render

LARGEST_PAGE = 5_000_000  # bytes


@dataclass(frozen=True)
class Section:
    """Its template is sections/`name`.html, which knows the `module` of reports/sections as `build`.

    Without a template, it shows the module's docstring and its `plots(view)` for each model. It is left out,
    also of the contents, if the result table that it `needs` is empty.
    """

    name: str
    title: str
    module: str = ""
    needs: type[ResultTable] | None = None

    @property
    def build(self) -> ModuleType | None:
        return import_module(f"reports.sections.{self.module}") if self.module else None


_KEY_FIGURES = Section("key_figures", "Key figures")
_FRONT = (Section("findings", "Findings", "findings"), Section("screens", "The models", "screens"))
_REPORT = (  # its appendix
    _KEY_FIGURES,
    Section("remedies", "Causes and remedies", "remedies"),
    Section("restatements", "Restatements", needs=Restatement),
    Section("defaults", "Expected and observed defaults", "defaults"),
    Section("charts", "Control charts", "control"),
    Section("coefficients", "Coefficients", "coefficients"),
    Section("terms", "Term structures", "correlation", needs=CurvePoint),
    Section("accuracy", "Accuracy", "accuracy"),
    Section("league", "Model comparison", "validation"),
    Section("calibration", "Calibration", "validation"),
    Section("issued", "Today's PDs", "issued", needs=ListedObligor),
    Section("intervals", "Prediction intervals", "intervals"),
    Section("frailty", "Correlated defaults", "correlation", needs=SamplerHealth),
    Section("dynamics", "Covariate dynamics", "correlation", needs=Factor),
    Section("grades", "Grades and supervisors' tests", "validation"),
    Section("inputs", "The power of each input", "population", needs=InputSummary),
    Section("drift", "Population drift", "population"),
    Section("data", "Data used", "population"),
    Section("history", "Decisions and closed alerts"),
    Section("method", "Method and settings", "method"),
)


def report_page(content: Content) -> str:
    """A page that is too large to mail is made again, `lean`: without its bulkiest folded parts."""
    views = [ModelView(content, name, number) for number, name in enumerate(content.verdicts, 1)]
    sections = (_KEY_FIGURES,) if content.made_later else _REPORT
    # A model that failed as a whole has its verdict, and nothing to show in the sections.
    shown = [view for view in views if view.rows(ModelSummary)]
    found = open_findings(content, views)
    for lean in (False, True):
        page = render(
            "report.html",
            content=content,
            calendar=content.calendar,
            views=shown,
            all_views=views,
            section_body=_section_body,
            summary=overview,
            front=_FRONT,
            found=found,
            sections=[each for each in sections if _applies(each, content)],
            page_figures=Figures(content.as_of),
            lean=lean,
            **shared_names(),
        )
        if len(page.encode()) < LARGEST_PAGE:
            break
    return page


def _applies(section: Section, content: Content) -> bool:
    return not section.needs or len(content.now[section.needs.table_name]) > 0


@pass_context
def _section_body(context: Context, section: Section) -> Markup | None:
    """None if it has failed."""
    template = context.environment.select_template([f"sections/{section.name}.html", "plots.html"])
    with context["content"].guarded(f"the report's section {section.title}"):
        return Markup(template.render(context.get_all(), section=section, build=section.build))
    return None
