"""Two views in notches, against pandas."""

import numpy as np
import pandas as pd
import pytest

import models
import pdwatch
from models.compute.shards import Shards
from models.grades.notches import View, compare

AGENCY = {"A": 0.001, "BBB": 0.004, "BB": 0.016, "B": 0.064}


@pytest.fixture
def firms():
    random = np.random.default_rng(0)
    pds = np.exp(random.normal(-5, 1.2, (400, 1)) + random.normal(0, 0.7, (400, 3))).clip(max=0.9)
    rating = pd.cut(pds[:, 2], [0, 0.003, 0.01, 0.03, 1], labels=list(AGENCY))
    return pd.DataFrame({"a": pds[:, 0], "b": pds[:, 1], "rating": rating}, [f"f{n}" for n in range(400)])


def agree(result, gaps):
    assert result.summary().set_index("notches")["obligors"].to_dict() == gaps.value_counts().to_dict()
    listed = result.furthest.set_index("obligor")["notches"]
    assert listed.tolist() == gaps[listed.index].tolist()
    assert listed.abs().tolist() == gaps.abs().nlargest(10).tolist()


def test_two_sets_of_pds_on_the_master_scale(firms):
    edges = [0, *models.MasterScale.geometric().bounds, 1]
    first, second = (pd.cut(firms[name], edges, labels=False) for name in "ab")
    result = pdwatch.notches(firms["a"], firms["b"][::-1])
    agree(result, first - second)
    crossed = pd.crosstab(first, second).reindex(range(10), columns=range(10), fill_value=0)
    assert result.matrix.to_numpy().tolist() == crossed.to_numpy().tolist()
    assert sum(bar.get_height() for bar in result.plot().patches) == 400


def test_a_pd_takes_the_agencys_nearest_grade(firms):
    nearest = np.abs(np.log(firms[["a"]].to_numpy() / list(AGENCY.values()))).argmin(axis=1)
    gaps = nearest - firms["rating"].cat.codes
    agree(pdwatch.notches(firms["a"], firms["rating"], scale=AGENCY), gaps)
    agree(pdwatch.notches(firms["rating"].astype(str), firms["a"], scale=AGENCY), -gaps)
    scale = models.MasterScale(tuple(AGENCY), (0.002, 0.008, 0.032))
    agree(pdwatch.notches(firms["a"], firms["rating"], scale=scale), gaps)


def test_without_the_grades_pds_only_the_order_counts(firms):
    codes = firms["rating"].cat.codes
    ranked = pd.Series(np.sort(codes), firms["a"].sort_values().index)
    for factor in (1, 0.01):
        agree(result := pdwatch.notches(factor * firms["a"], firms["rating"]), ranked - codes)
    assert "basis='rank'" in repr(result)


def test_shards_change_nothing(firms):
    pairs = firms[["a"]].assign(rating=firms["rating"].cat.codes.astype(float))
    views, scale = (View(), View(tuple(AGENCY))), models.MasterScale.geometric()
    whole = compare(Shards.of(pairs), views, scale, 10)
    parts = compare(Shards([pairs[:0], pairs[::2], pairs[1::2]].__getitem__, 3), views, scale, 10)
    assert (whole.counts == parts.counts).all()
    pd.testing.assert_frame_equal(whole.furthest, parts.furthest)


def test_equal_views_list_nobody_and_bad_ones_are_refused(firms):
    assert pdwatch.notches(firms["rating"], firms["rating"]).furthest.empty
    with pytest.raises(ValueError, match="must hold grades of the scale, but has 'BB'"):
        pdwatch.notches([0.1], ["BB"], scale=["A", "B"])
    with pytest.raises(ValueError, match="need a scale with PDs"):
        pdwatch.notches(firms["a"], firms["b"], scale=list(AGENCY))
    with pytest.raises(ValueError, match="must rise"):
        pdwatch.notches([0.1], ["B"], scale={"B": 0.1, "A": 0.01})
