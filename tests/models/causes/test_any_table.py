"""Whatever a table holds, it gets a case without an error, and proposed PDs that are probabilities."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import pdwatch

INPUTS = {
    "plain": lambda x, random: x,
    "constant": lambda x, random: np.ones(len(x)),
    "absent": lambda x, random: np.where(random.random(len(x)) < 0.97, np.nan, x),
    "huge": lambda x, random: np.exp(20 * x),
    "tiny": lambda x, random: 5 + 1e-11 * x,
    "rare": lambda x, random: (x > 2.7) * 1.0,
    "two values": lambda x, random: (x > 0) * 1.0,
    "text": lambda x, random: np.where(x > 1, "<b>", np.where(x > 0, "{{ b }}", "")),
    "an id": lambda x, random: np.char.add("n", np.arange(len(x)).astype(str)),
}
PDS = {
    "right": lambda truth: truth,
    "flat": lambda truth: np.full(len(truth), 0.02),
    "zeros": lambda truth: np.where(truth < 0.1, 0, truth),
    "grades": lambda truth: np.where(truth > 0.1, 0.9, 0.001),
    "far too low": lambda truth: truth / 1e4,
    "reversed": lambda truth: (1 - truth) * 0.99,
}


@settings(max_examples=25, deadline=None)
@given(
    seed=st.integers(0, 99),
    size=st.sampled_from([5, 60, 700]),
    dates=st.sampled_from([1, 3, 14]),
    form=st.sampled_from(list(INPUTS)),
    pds=st.sampled_from(list(PDS)),
    conservative=st.booleans(),
    weighted=st.booleans(),
)
def test_a_case_is_made_of_any_table(seed, size, dates, form, pds, conservative, weighted):
    random = np.random.default_rng(seed)
    x, other = random.standard_normal((2, size * dates))
    truth = special.expit(-2.5 + x + other)
    table = pd.DataFrame(
        {
            "date": np.repeat(pd.period_range("2020Q1", periods=dates, freq="Q").astype(str), size),
            "pd": PDS[pds](special.expit(-2.2 + other)),
            "default": (random.random(len(x)) < truth) * 1,
            "x": INPUTS[form](x, random),
            "region": random.choice(["north", "south"], len(x)),
            "w": random.integers(1, 9, len(x)),
        }
    )
    table.loc[0, "default"], table.loc[1, "default"] = 1, 0
    roles = {"pd": "pd", "outcome": "default", "date": "date", "id": "", "weight": "w" * weighted}
    result = pdwatch.assess(
        table, **roles, input="x", segment="region", outcomes_until="2030-01", conservative=conservative
    )
    remedies = result.remedies
    assert remedies["chosen"].sum() == 1 and remedies["remedy"][0] == "none"
    assert remedies["mean_pd"].between(0, 1).all() and np.isfinite(
        remedies[["expected_loss", "capital"]]
    ).all(axis=None)
    assert not conservative or (remedies["mean_pd"] >= remedies["mean_pd"][0] - 1e-12).all()
    assert result.causes["rank"].tolist() == list(range(1, len(result.causes) + 1))
    assert " nan" not in str(result) and "<b>," not in result.to_html()
