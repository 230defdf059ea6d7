"""No green and no red rests on missing outcomes, or on a default rate that nobody has chosen."""

import numpy as np
import pytest

from models.data.exits import Exit
from models.judging.level import check_level
from models.judging.ranking import check_ranking
from models.judging.where import check_groups
from models.policy import Policy
from tests.models.judging.counted import worded
from tests.models.judging.simulated import colours, findings, loans

BOOK = loans()
ROWS, FLAGS = BOOK.rows, BOOK.flagged()
BAD, CLOSED = ROWS.defaulted(4), (ROWS.exit != Exit.NONE) & (ROWS.lifetime <= 4)
DRAW = np.random.default_rng(1).random(ROWS.obligor.max() + 1)[ROWS.obligor]  # one for each loan
REGION = ROWS.groups["region"] == 0
GREEN = dict.fromkeys(("level", "shape", "segment", "ranking"), "green")


def blank(where, factor=1.0, score=ROWS.score, **options):
    where = where & (ROWS.period + 4 <= BOOK.as_of)
    rows = FLAGS.but(score=score * factor, lifetime=FLAGS.lifetime * ~where, exit=FLAGS.exit * ~where)
    return BOOK.book(rows, flags=True, **options)


def lost(where, factor=1.0):
    exit = np.where(where & (ROWS.exit != Exit.NONE), Exit.CENSORED, ROWS.exit)
    return BOOK.book(ROWS.but(score=ROWS.score * factor, exit=exit))


@pytest.mark.parametrize("book", [blank(DRAW < 0.001), blank(DRAW < 0.015), lost(DRAW < 0.05)])
def test_a_trifle_of_missing_outcomes_leaves_right_pds_green(book):
    assert colours(book) == GREEN


@pytest.mark.parametrize("missing", [blank, lost])
@pytest.mark.parametrize("among", [CLOSED, BAD])
def test_low_pds_do_not_pass_because_defaults_are_missing(missing, among):
    (check,) = worded([check_level(missing(among & (DRAW < 2 / 3), 1 / 3))])
    assert check.colour == "amber" and 0.85 < check.value < 1.2
    assert "missing outcomes could hide an error in the level" in check.headline


def test_the_missing_rows_are_counted_aloud():
    where = CLOSED & (DRAW < 2 / 3)
    count = np.count_nonzero(where & (ROWS.period <= 20))
    assert f"{count:,} rows (" in worded([check_level(blank(where, 1 / 3))])[0].reason


@pytest.mark.parametrize(
    "where",
    [
        CLOSED & (DRAW < 0.7),
        BAD & (DRAW < 0.7),
        ~BAD & (DRAW < 0.7),
        BAD & REGION & (DRAW < 0.8),
        ~BAD & REGION & (DRAW < 0.8),
        BAD & (ROWS.score > 0.03),
        ~BAD & (ROWS.score < 0.03) & (DRAW < 0.9),
    ],
)
def test_right_pds_get_no_red_from_missing_flags(where):
    found = findings(blank(where))
    assert "red" not in {each.colour for each in found}
    assert any(each.claim == "outcomes_missing" and each.facts["found"].colour == "red" for each in found)


def test_nor_from_defaulters_that_are_lost_from_view():
    assert "red" not in colours(lost((ROWS.exit == Exit.DEFAULT) & (DRAW < 0.7))).values()


@pytest.mark.parametrize(
    ("factor", "question"), [(0.25, "level"), (4, "level"), (1 - 0.7 * REGION, "segment")]
)
def test_pds_that_no_plausible_outcome_can_save_stay_red(factor, question):
    assert colours(blank(DRAW < 0.015, factor))[question] == "red"


def test_a_segment_without_flags_is_not_green():
    assert colours(blank(REGION & (DRAW < 0.95), 1 - 0.7 * REGION))["segment"] != "green"


@pytest.mark.parametrize("has_pds", [True, False])
def test_noise_does_not_rank_well_because_its_misses_are_blank(has_pds):
    noise = np.random.default_rng(2).permutation(ROWS.score)
    book = blank(BAD & (noise < np.median(noise)), score=noise, has_pds=has_pds)
    (found,) = check_ranking(book.sample, Policy())
    assert (found.colour, found.facts["found"].colour) == ("amber", "green")


def test_any_split_of_the_obligors_leaves_the_same_doubt():
    whole = blank(CLOSED & (DRAW < 0.5), 0.5)
    rows = whole.sample.issued.load(0)
    split = BOOK.book([rows.select(rows.obligor % 3 == each) for each in range(3)], flags=True)
    assert vars(split.missing) == pytest.approx(vars(whole.missing))
    assert check_level(split).claim == check_level(whole).claim == "outcomes_missing"


def stopped(kind, factor):
    """No default is heard of after the quarter 18."""
    if kind == "events":
        late = (ROWS.exit == Exit.DEFAULT) & (ROWS.period + ROWS.lifetime > 18)
        return BOOK.book(ROWS.but(score=ROWS.score * factor, exit=np.where(late, Exit.OTHER, ROWS.exit)))
    late = ROWS.period + 4 > 18
    if kind == "zeros":
        exit = np.where(late & (FLAGS.exit == Exit.DEFAULT), Exit.CENSORED, FLAGS.exit)
        return BOOK.book(FLAGS.but(score=ROWS.score * factor, exit=exit), flags=True)
    return blank(late & {"blank": True, "trickle": DRAW > 0.02, "only defaults": ~BAD}[kind], factor)


@pytest.mark.parametrize("kind", ["events", "zeros", "blank", "trickle", "only defaults"])
def test_when_outcomes_stop_nothing_is_green_and_a_red_stays(kind):
    right = stopped(kind, 1)
    assert right.silence.since == 19
    assert {(each.claim, each.colour) for each in findings(right)} == {("outcomes_stopped", "grey")}
    assert check_level(stopped(kind, 0.25)).colour == "red"


def test_a_small_book_may_go_a_while_without_a_default():
    books = [loans(100, seed=seed) for seed in range(40)]
    assert not any(
        each.book(each.rows).silence or each.book(each.flagged(), flags=True).silence for each in books
    )


REPAID = loans(leaving=0.55, rate=0.02)


def repaid(score, *, assumed=True):
    return REPAID.book(REPAID.rows.but(score=score), estimator="life_table", assumed=assumed)


def test_right_pds_are_asked_which_rate_they_mean_and_a_stated_rate_is_believed():
    (check,) = worded([check_level(repaid(REPAID.rows.score))])
    assert check.colour == "amber" and check.value > 2
    assert "pd_estimator" in check.headline and "pd_estimator" in check.action
    assert check_level(repaid(REPAID.rows.score, assumed=False)).colour == "red"
    assert check_level(repaid(REPAID.life_table)).colour == "green"


def test_pds_that_are_wrong_by_both_rates_stay_red():
    assert check_level(repaid(REPAID.rows.score / 4)).colour == "red"
    wrong = REPAID.rows.score * np.where(REPAID.rows.groups["region"] == 0, 0.3, 1)
    assert colours(repaid(wrong))["segment"] == "red"


def test_a_segment_that_repays_fast_is_not_accused_for_that():
    fast = loans(4000, leaving=0.95, rate=0.02).rows
    fast = fast.but(obligor=fast.obligor + 10**6, groups={"region": np.full(len(fast), 9.0)})
    for assumed, claim in ((True, "rate_unstated"), (False, "group_wrong")):
        found = check_groups(BOOK.book([ROWS, fast], estimator="life_table", assumed=assumed))[0]
        assert {each.claim for each in found if each.colour in ("red", "amber")} == {claim}
