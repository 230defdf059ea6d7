"""The result tables of a frailty model. Every run declares them, so they load no model."""

from models.results import ResultTable


class SamplerHealth(ResultTable, name="sampler"):
    """How a frailty model's sampler went. `degenerate` is the reason, if its sample is."""

    specification: str
    updated: bool
    parameters: int
    particles: int
    distinct: int
    effective_size: float
    moves: int
    acceptance: float
    approximation_error: float
    recursive_estimates: int
    degenerate: str


class SamplerStep(ResultTable, name="sampler_steps"):
    """Each reweighting. `stage` is `start`, `reweight`, `advance` or `rebuild`, and `memory` the particles'
    correlation with where they were before the moves.
    """

    step: int
    stage: str
    period: str
    power: float
    effective_size: float
    moves: int
    acceptance: float
    memory: float


class FrailtyParameter(ResultTable, name="frailty_parameters"):
    """The frailty's `persistence`, `innovation` and `spread`; for PC-M also `macro_mean`, `macro_persistence`
    and `macro_innovation`.
    """

    parameter: str
    estimate: float
    std_error: float
    lower: float
    upper: float


class FrailtyPath(ResultTable, name="frailty_path"):
    """The filtered frailty's part in each period's log intensity, with a 90% band."""

    period: str
    median: float
    lower: float
    upper: float


class LikelihoodGain(ResultTable, name="likelihood_gains"):
    """Each cohort's gain in log-pseudo-likelihood over the model without frailty."""

    cohort: str
    gain: float


class DefaultDistribution(ResultTable, name="default_distribution"):
    """The probability of each number of defaults, at up to 200 counts."""

    horizon: int
    count: int
    correlated: float
    independent: float


class DefaultTail(ResultTable, name="default_tails"):
    """The 99th percentiles of the number of defaults."""

    horizon: int
    obligors: int
    expected: float
    correlated: int
    independent: int
