"""A monthly update of the frailty model against a fit from scratch, at the size of Duan and Fulop's data.

Run with `python -m benchmarks.frailty`. It takes about 23 minutes, and also prints both fits' memory,
agreement and approximation errors.
"""

import resource
import sys
from dataclasses import replace

import numpy as np

from benchmarks.frailty_study import distance, spread_of, whole
from benchmarks.timing import Ratio, report, timed
from models import FrailtySettings, simulate
from models.compute.parallel import serial_blas
from models.frailty.estimation import PosteriorEstimator
from models.frailty.filtering import common_noise
from models.frailty.likelihood import OriginRows

OBLIGORS, MONTHS, HORIZON = 4400, 251, 36
CHECKED = 20


def errors(settings, fit, panel):
    """How much the cumulants and the filter's size spread the log-likelihood over some particles."""
    posterior, layout = fit.posterior, fit.posterior.layout
    origins = OriginRows.of(panel, fit.terms, posterior.first, layout.centre, layout.scale)
    estimator, end = PosteriorEstimator(settings, layout, origins, None, HORIZON), posterior.ends[-1]
    chosen = np.linspace(0, settings.particles - 1, CHECKED).astype(int)
    particles, ours = posterior.cloud.particles[chosen], posterior.cloud.log_density[chosen]
    with serial_blas():
        exact = np.array([estimator.exact_log_posterior(each) for each in particles])
        likelihood = estimator.likelihood(posterior.estimate.terms[..., 0], [end])
        finer = replace(likelihood, noise=common_noise(posterior.first, end, 1024, 0))
        return np.std(exact - ours, ddof=1), np.std(finer.log_posteriors(particles)[0] - ours, ddof=1)


def ratios():
    simulation = simulate(
        obligors=OBLIGORS,
        periods=MONTHS + 1,
        default_rate=0.011,
        frailty=0.5,
        frailty_persistence=0.97,
        extra_covariates=4,
    )
    history, settings = simulation.history(), FrailtySettings(covariates=simulation.covariates)
    model, last = settings.build(), history.last_period
    del simulation
    earlier, _ = whole(model, history, last - 1, horizon=HORIZON)  # also compiles
    ours, (updated, panel) = timed(lambda: whole(model, history, last, earlier, HORIZON))
    theirs, (scratch, _) = timed(lambda: whole(model, history, last, horizon=HORIZON))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    apart = distance(updated.posterior.means[-1] - scratch.posterior.means[-1], spread_of(scratch))
    cumulants, filtering = errors(settings, scratch, panel)
    for fit in (scratch, updated):
        print(model.tables(fit, panel)["sampler"].to_string(index=False), file=sys.stderr)
    print(
        f"{len(panel.period):,} rows, {scratch.plain.separate[0].events} defaults, {memory:.2f} GB at most.",
        f"The fits are {apart:.2f} standard deviations apart.",
        f"The log-likelihood is off by {cumulants:.3f} through the cumulants,",
        f"and by {filtering:.3f} against a filter of 1,024 particles.",
        file=sys.stderr,
    )
    work = "A monthly update of the frailty model: 1.1 million rows, 12 covariates, 36 forward starts"
    yield Ratio(work, ours, "Its own fit from scratch", theirs, faster=10)


if __name__ == "__main__":
    report(ratios())
