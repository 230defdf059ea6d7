"""The one shape in which every supervisory test reports."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from models.grades.capital import PORTFOLIO
from models.judging.findings import Colour


@dataclass(frozen=True)
class TestResult:
    """`colour` is grey, with the `reason`, when the result is not evaluable or has no threshold."""

    test: str
    null_hypothesis: str
    sample: str
    grade: str = PORTFOLIO
    statistic: float = np.nan
    p_value: float = np.nan
    threshold: str = ""
    colour: Colour = "grey"
    reason: str = ""
    note: str = ""


@dataclass(frozen=True)
class Lights:
    """The p-values at or below which a result is amber and red."""

    amber: float = 0.05
    red: float = 0.01

    def __post_init__(self) -> None:
        if not 0 < self.red <= self.amber < 1:
            raise ValueError("Give p-values with 0 < red <= amber < 1.")

    def colour(self, p_value: float) -> Colour:
        return "red" if p_value <= self.red else "amber" if p_value <= self.amber else "green"

    def judge(self, finding: TestResult, statistic: float, p_value: float) -> TestResult:
        colour = self.colour(p_value)
        return replace(
            finding, statistic=float(statistic), p_value=float(p_value), threshold=str(self), colour=colour
        )

    def decline(self, finding: TestResult, reason: str) -> TestResult:
        return replace(finding, threshold=str(self), reason=reason)

    def __str__(self) -> str:
        return f"amber at p <= {self.amber:g}, red at p <= {self.red:g}"


USUAL_LIGHTS = Lights()


def limits_text(limits: tuple[float, float]) -> str:
    return f"amber above {limits[0]:g}, red above {limits[1]:g}"


def judge_by_limits(finding: TestResult, statistic: float, limits: tuple[float, float]) -> TestResult:
    """For a statistic that has no p-value. `limits` are the amber and the red one."""
    colour: Colour = "red" if statistic > limits[1] else "amber" if statistic > limits[0] else "green"
    return replace(finding, statistic=float(statistic), threshold=limits_text(limits), colour=colour)


def findings_table(findings: Iterable[TestResult]) -> pd.DataFrame:
    table = pd.DataFrame(
        [vars(each) for each in findings], columns=[field.name for field in fields(TestResult)]
    )
    return table.astype({"statistic": np.float64, "p_value": np.float64})
