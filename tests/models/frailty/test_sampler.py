"""The sampler on laws whose moments are known, and self-normalised inference on known errors."""

import numpy as np
import pytest

from models.frailty.fit import SelfNormalised
from models.frailty.sampler import Cloud, Sampler
from models.protocol import NotEvaluable


def normals(*means):
    return lambda particles: np.stack([-((particles - mean) ** 2).sum(axis=1) / 2 for mean in means])


def begin(size, count=1000):
    random = np.random.default_rng(0)
    particles = random.standard_normal((count, size))
    return Sampler(np.arange(size) % 3 == 0, 30, random), Cloud(
        particles, np.zeros(count), normals(0)(particles)[0]
    )


@pytest.mark.slow
def test_the_cloud_neither_shrinks_nor_trails_a_target_that_keeps_moving():
    """Proposals that are fitted to the very particles that they move would leave it well behind."""
    sampler, cloud = begin(40)
    path = np.cumsum(np.random.default_rng(1).standard_normal((6, 40)), axis=0)
    for end, (old, new) in enumerate(zip([0, *path], path, strict=False)):
        cloud = sampler.advance(cloud, normals(old, new), end)
    mean = cloud.weights @ cloud.particles
    assert np.sqrt(np.mean((mean - path[-1]) ** 2)) < 3 / np.sqrt(1000)
    assert np.mean(cloud.weights @ (cloud.particles - mean) ** 2) == pytest.approx(1, abs=0.05)
    assert min(step.effective_size for step in sampler.steps) > 390


def test_two_modes_keep_their_shares():
    def densities(particles):
        modes = normals([-2.5, 0], [2.5, 0])(particles)
        return np.stack([-(particles**2).sum(axis=1) / 18, np.logaddexp(modes[0], modes[1] + np.log(3))])

    sampler, cloud = begin(2, 4000)
    cloud = sampler.start(3 * cloud.particles, densities, 0)
    assert cloud.weights @ (cloud.particles[:, 0] > 0) == pytest.approx(0.747, abs=0.03)


@pytest.mark.parametrize(("restated", "stage"), [(0.1, "advance"), (2.0, "rebuild")])
def test_a_restatement_is_reweighted_or_if_large_bridged(restated, stage):
    sampler, cloud = begin(5)
    cloud = sampler.advance(cloud, normals(restated, restated + 0.3), 1)
    assert [step.stage for step in sampler.steps[:2]] == ["reweight", stage]
    np.testing.assert_allclose(cloud.weights @ cloud.particles, restated + 0.3, atol=0.15)


def test_a_target_without_a_finite_value_is_not_evaluable():
    sampler, cloud = begin(2)
    with pytest.raises(NotEvaluable, match="finite likelihood"):
        sampler.advance(cloud, lambda particles: np.full((2, len(particles)), -np.inf), 1)


def test_with_every_estimate_the_statistic_and_its_critical_value_are_the_papers():
    """Kiefer, Vogelsang and Bunzel simulated 5.374 and 6.811, which are good to about 1%."""
    sizes = np.arange(1, 401.0)
    means = np.cumsum(np.random.default_rng(0).standard_normal(400)) / sizes
    inference = SelfNormalised(sizes, means)
    norming = (sizes**2 * (means - means[-1]) ** 2).sum() / 400**2  # eq. 26
    assert inference.std_error**2 * inference.norm == pytest.approx(norming / 400)
    critical = [inference.critical_value(level) / np.sqrt(inference.norm) for level in (0.9, 0.95)]
    assert critical == pytest.approx([5.374, 6.811], rel=0.015)


def test_intervals_cover_with_few_uneven_estimates_of_overlapping_data():
    noise = np.random.default_rng(0).standard_normal((605, 4000))
    data = sum(noise[lag : lag + 600] for lag in range(6))
    sizes = np.array([90, 200, 310, 420, 530, 560, 599, 600])
    means = (np.cumsum(data, axis=0) / np.arange(1, 601)[:, None])[sizes - 1]
    inference = SelfNormalised(sizes * 1.0, means)
    covered = np.abs(means[-1]) < inference.critical_value(0.9) * inference.std_error
    assert covered.mean() == pytest.approx(0.9, abs=0.015)
    assert np.mean(inference.std_error**2) == pytest.approx(means[-1].var(), rel=0.1)
