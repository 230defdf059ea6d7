"""No mishap lets wrong PDs hold, and none accuses right ones. benchmarks/mishaps.py tries every pair."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.monitor.mishaps import LAYOUTS, MISHAPS, PDS, after

pytestmark = pytest.mark.usefixtures("no_figures")


def check(folders, mishaps, layout, seed, kinds=PDS):
    for pds in kinds:
        verdicts, reds = after(folders.mktemp("mishap"), mishaps, pds, layout, seed)
        assert len(verdicts) == 2
        assert reds.empty if pds == "right" else "holds" not in verdicts, (pds, verdicts)


@pytest.mark.slow
def test_without_a_mishap_right_pds_hold_and_wrong_ones_are_red(tmp_path):
    assert after(tmp_path / "right", (), "right", "outcomes")[0] == ["holds"] * 2
    assert set(after(tmp_path / "noise", (), "noise", "outcomes")[1]["question"]) == {"shape", "ranking"}


@settings(max_examples=2, phases=[Phase.generate])
@given(
    st.sets(st.sampled_from(MISHAPS), min_size=2, max_size=2),
    st.sampled_from(LAYOUTS),
    st.integers(0, 10_000),
    st.sampled_from(PDS[1:]),
)
def test_any_two_mishaps(tmp_path_factory, mishaps, layout, seed, wrong):
    check(tmp_path_factory, mishaps, layout, seed, ("right", wrong))


@pytest.mark.slow
@pytest.mark.parametrize("at", range(len(MISHAPS)), ids=[each.__name__ for each in MISHAPS])
def test_each_mishap_alone_and_with_another(tmp_path_factory, at):
    check(tmp_path_factory, {MISHAPS[at]}, LAYOUTS[at % 2], 0)
    check(
        tmp_path_factory, {MISHAPS[at], MISHAPS[at - 3]}, LAYOUTS[1 - at % 2], at, ("right", PDS[1 + at % 2])
    )
