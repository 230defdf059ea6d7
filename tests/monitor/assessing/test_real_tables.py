"""`assess` and `init` on simulated tables with misleading names, odd dates, special codes and counts."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdwatch
from models.sample.counting import named_as_default
from monitor.assessing.data_checks import special_codes, usual_span
from monitor.errors import UsageError
from monitor.reading.columns.periods import short_date_formats
from monitor.starting.guessing import guess_file
from monitor.starting.proposal import proposal_text, try_proposal

CASES = Path(__file__).parent / "cases"
MONTHS = pd.period_range("2022-01", periods=24, freq="M")


def case(name):
    return CASES / f"{name}.csv.gz"


def figures(result):
    return result.rows, result.defaults, round(result.expected, 1)


def level(result):
    return result.checks.set_index("question").loc[["level"]].iloc[0]


def said(result):
    return " ".join(result.notes)


def reconciled(result):
    return result.reconciliation.query("sample == 'window'").set_index("item")["rows"].to_dict()


@pytest.fixture
def book():
    random = np.random.default_rng(1)
    pds = random.beta(1, 8, 1200).clip(0.001).round(4)
    flags = (random.random(1200) < pds).astype(int)
    return pd.DataFrame({"customer_id": np.arange(1200) + 1, "pd": pds, "default_12m": flags})


@pytest.fixture
def dated(book):
    return book.assign(snapshot_date=np.repeat(MONTHS.to_timestamp(how="end").normalize(), 50))


@pytest.fixture
def propose(tmp_path):
    def proposal(table, *, tried=False):
        table.to_csv(path := tmp_path / "table.csv", index=False)
        text = proposal_text(guess_file(path), path.name, lambda *_: None)
        assert not tried or try_proposal(text, {"panel": path}).objections == []
        return tomllib.loads(text) | {"text": text}

    return proposal


def test_an_input_is_not_taken_for_the_outcome():
    with pytest.raises(UsageError, match="'loan_status'"):
        pdwatch.assess(path := case("past_default_input_beside_loan_status"))
    result = pdwatch.assess(path, outcome="loan_status")
    assert (result.defaults, round(result.expected, 1), round(result.auc, 3)) == (293, 297.6, 0.760)


@pytest.mark.parametrize("outcome", ["loan_status", "SeriousDlqin2yrs", "result"])
def test_two_plausible_outcomes_are_asked_about(dated, propose, outcome):
    table = dated.rename(columns={"default_12m": outcome}).assign(default=(dated.index % 20 == 0) * 1)
    with pytest.raises(UsageError, match=f"'default' or '{outcome}'"):
        pdwatch.assess(table)
    assert re.search(f"# outcome = (?=.*DECIDE).*{outcome}", propose(table)["text"])


def test_a_flag_that_is_unlike_the_pds_raises_no_question(book):
    table = book.rename(columns={"default_12m": "default"}).assign(owner=book.index % 2, pd=book["pd"] / 3)
    assert level(pdwatch.assess(table))["colour"] == "red"


def test_a_stray_word_among_the_flags_is_named(book):
    flags = book["default_12m"].astype(str).mask(book.index == 3, "pending")
    with pytest.raises(pdwatch.InputError, match="'pending', with no meaning yet"):
        pdwatch.assess(book.assign(default_12m=flags))


def test_a_category_is_no_id():
    result = pdwatch.assess(case("account_category_without_id"))
    assert "id" not in result.columns and "'checking_account' has only 4 values" in said(result)
    assert level(result)[["value", "lower", "upper"]].tolist() == pytest.approx([3.09, 2.79, 3.42], abs=0.006)
    assert level(result)["colour"] == "red"


@pytest.mark.parametrize(("name", "values"), [("job", 11), ("age", 47), ("purpose_id", 7)])
def test_init_takes_no_category_for_the_id(dated, propose, name, values):
    table = dated.assign(customer_id=dated.index % values).rename(columns={"customer_id": name})
    assert "id" not in pdwatch.assess(table).columns
    with pytest.raises(UsageError, match="but no ids"):
        propose(table)


@pytest.mark.parametrize(("loans", "key"), [(1, "customer_id"), (2, "loan_id")])
def test_init_takes_the_loan_only_where_the_customer_is_no_key(dated, propose, loans, key):
    table = dated.assign(loan_id=dated.index % 50, customer_id=dated.index % 50 // loans, default_12m=0)
    table = table[["loan_id", *dated]]
    assert pdwatch.assess(table).columns["id"] == "customer_id"
    proposed = propose(table)
    assert proposed["data"]["obligor"] == key
    assert ("`assess` groups the rows by it" in proposed["text"]) == (loans > 1)


def test_a_customer_under_an_unusual_name_still_groups_its_loans(book):
    table = book.rename(columns={"customer_id": "loan_id"}).assign(
        party_id=book.index // 3, zip_id=book.index % 7
    )
    assert pdwatch.assess(table.drop(columns="zip_id")).columns["id"] == "party_id"
    assert pdwatch.assess(table.drop(columns="party_id")).columns["id"] == "loan_id"


def test_a_vehicles_year_is_no_date():
    result = pdwatch.assess(case("vehicle_year_without_date"))
    assert (*figures(result), round(result.auc, 3)) == (2000, 186, 191.9, 0.752)


def test_names_that_their_values_contradict_have_no_role(book, propose):
    others = {
        "model_year": 2015 + book.index % 9,
        "month_income": 30_000 + 7 * book.index,
        "hire_date": "2001-03-" + (10 + book.index % 9).astype(str),
        "pd_band": 1 + book.index % 7,
        "work_life_balance": 1 + book.index % 4,
        "rating_agency": np.resize(["S", "M"], len(book)),
    }
    result = pdwatch.assess(book.rename(columns={"pd": "pd_model"}).assign(**others))
    assert result.columns == {"id": "customer_id", "PD": "pd_model", "outcome": "default_12m"}
    assert "'model_year' is not used. If it is the date" in said(result)
    with pytest.raises(UsageError, match="but no dates"):
        propose(book.assign(model_year=others["model_year"]))


@pytest.mark.parametrize("name", ["fiscal_year", "period_end"])
def test_a_year_that_is_named_like_the_rows_is_its_date(book, name):
    assert pdwatch.assess(book.assign(**{name: 2020 + book.index % 4})).rows == 900


def test_an_operating_margin_is_an_input(propose):
    (model,) = propose(pd.read_csv(case("operating_margin_column")), tried=True)["models"].values()
    assert (model["inputs"], model["pd_estimator"]) == (["operating_margin"], "incidence")


@pytest.mark.parametrize(
    ("name", "expected"), [("dates_ddmmyy", (1231, 196, 176.4)), ("dates_yymmdd", (1169, 166, 164.4))]
)
def test_dates_of_six_digits(name, expected):
    assert figures(pdwatch.assess(case(name))) == expected


@pytest.mark.parametrize(
    ("texts", "formats"),
    [
        ("201001 201002 201101", []),
        ("200112 200212 200312", []),
        ("201011 201012 201013", []),
        ("191112 191201 191301", []),
        ("013123 22823 33123", ["%m%d%y"]),
        ("210101 210201 210301", ["%y%m%d"]),
        ("150323 150423", ["%y%m%d", "%d%m%y"]),
        ("190105 190210", ["%y%m%d", "%d%m%y", "year_month"]),
        ("200101 200201 200301", ["%y%m%d", "%d%m%y", "year_month"]),
        ("2301 2302 2303", ["%y%m"]),
        ("1911 1912 2001", ["%y%m"]),
        ("2009 2010 2011", []),
        ("112023 122023", ["%m%d%y", "%m%Y"]),
    ],
)
def test_the_forms_that_six_digits_may_have(texts, formats):
    assert short_date_formats(texts.split()) == formats


def test_a_year_and_month_of_four_digits(dated):
    (column,) = (name for name in dated if "date" in name)
    short = dated.assign(**{column: pd.to_datetime(dated[column]).dt.strftime("%y%m")})
    assert figures(pdwatch.assess(short)) == figures(pdwatch.assess(dated))


def test_six_digits_that_do_not_show_their_order_are_asked_about(dated, propose):
    table = dated.assign(snapshot_date=dated["snapshot_date"].dt.strftime("15%m%y"))
    with pytest.raises(UsageError, match='period_format to "%y%m%d" or "%d%m%y"'):
        pdwatch.assess(table)
    assert pdwatch.assess(table, period_format="%d%m%y").rows == 600
    assert re.search("# period_format = .*DECIDE", propose(table)["text"])


@pytest.mark.parametrize("form", ["sas_date", "%d%m%y"])
def test_init_writes_down_the_form_of_dates_that_are_numbers(dated, propose, form):
    dates = dated["snapshot_date"]
    numbers = (dates - pd.Timestamp("1960-01-01")).dt.days if form == "sas_date" else dates.dt.strftime(form)
    proposed = propose(dated.assign(snapshot_date=numbers), tried=True)
    assert proposed["data"]["period_format"] == form and "from 2022-01 to 2023-12" in proposed["text"]


def test_one_late_date_does_not_end_the_other_windows():
    result = pdwatch.assess(case("one_date_typed_as_2052"))
    assert figures(result) == (1093, 149, 145.2) and "row 1502 has 2052-05" in said(result)
    assert reconciled(result) == {"delivered": 2200, "stray_date": 1, "open": 1106, "judged": 1093}
    assert "Check the data" in result.to_html()


@pytest.mark.parametrize(("date", "rows"), [("2024-11-30", 1), ("2002-11-30", 1), ("1900-01-01", 100)])
def test_other_stray_dates_are_left_out(dated, date, rows):
    strays = dated.head(rows).assign(snapshot_date=pd.Timestamp(date))
    result = pdwatch.assess(pd.concat([dated, strays]))
    assert (result.rows, reconciled(result)["stray_date"]) == (600, rows)


def test_init_names_a_stray_date_and_does_not_start_there(propose):
    proposed = propose(pd.read_csv(case("one_date_typed_as_2052")))
    assert "such as row 1502" in proposed["text"] and proposed["monitor"]["start"] < "2026"


def test_a_stray_date_in_a_table_of_one_date(book):
    assert pdwatch.assess(book.assign(date=["2042-12"] + ["2024-12"] * 1199)).rows == 1199


def test_the_last_rows_of_a_book_in_run_off_are_no_strays():
    periods = np.repeat([*range(12), 13, 17, 24], [200, 150, 100, 70, 50, 30, 15, 9, 5, 3, 2, 1, 1, 1, 1])
    assert usual_span(periods, 12) == usual_span(np.r_[periods, 90], 12) == (0, 24)


def test_sparse_and_yearly_dates_are_no_strays(dated):
    sparse = dated.iloc[[0, 1, 400, 450, 451, *range(600, 1200, 30), 1199]]
    for table in (sparse, dated.assign(snapshot_date=np.repeat(["2019-12", "2020-12", "2022-12"], 400))):
        assert "stray_date" not in reconciled(pdwatch.assess(table))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rows, march: rows[~march], "but none for 2022-03"),
        (
            lambda rows, march: rows.assign(pd=rows["pd"].mask(march, rows["pd"] / 100)),
            "has its unit changed",
        ),
        (lambda rows, march: rows.assign(pd=rows["pd"].mask(march, 0.1)), "for every obligor in 2022-03"),
        (lambda rows, march: rows.assign(pd=rows["pd"].mask(march)), "is missing in 100%"),
        (lambda rows, march: rows[~march | (rows.index % 50 < 15)], "is the file cut short"),
    ],
)
def test_assess_warns_where_ingest_would_hold(dated, spoil, words):
    panel = dated.assign(customer_id=dated.index % 50, default_12m=(dated.index < 10) * 1)
    assert words in said(pdwatch.assess(spoil(panel, panel["snapshot_date"] == "2022-03-31")))
    assert "Check the data" not in pdwatch.assess(panel).to_html()


def test_a_special_code_is_named_and_can_be_left_out(propose):
    path = case("score_with_9999_for_no_score")
    assert "add missing_values=9999" in said(pdwatch.assess(path, higher_is="safer"))
    result = pdwatch.assess(path, higher_is="safer", missing_values=9999)
    assert round(result.auc, 3) == 0.761 and "looks like a code" not in said(result)
    table = pd.read_csv(path).replace({"bureau_score": {9999: 0}}).assign(date="2024-12")
    assert propose(table)["data"]["missing_values"] == {"bureau_score": [0]}


@pytest.mark.parametrize(
    ("low", "high", "codes"),
    [
        (300, 850, [0]),
        (300, 850, [-9, -8, 999]),
        (300, 990, [999]),
        (0, 100, [-1]),
        (1, 10, [99]),
        (1, 10, [-1]),
        (300, 850, [9001, 9002]),
        (0, 100, []),
        (40, 99, []),
        (0, 7, []),
        (-5, 5, []),
        (1, 999, []),
    ],
)
def test_special_codes_are_told_from_the_ends_of_a_scale(low, high, codes):
    scores = np.random.default_rng(0).integers(low, high + 1, 2000)
    assert special_codes(np.r_[scores, np.repeat(codes, 100), np.nan]) == codes


def test_counts_by_grade_are_so_many_obligors():
    counts = pd.read_csv(case("counts_by_grade"))
    result = pdwatch.assess(case("counts_by_grade"))
    assert (*figures(result), round(result.auc, 3)) == (20_800, 462, 482.0, 0.807)
    bad = counts.assign(default=1, n=counts["defaults"])
    good = counts.assign(default=0, n=counts["obligors"] - counts["defaults"])
    frequencies = pd.concat([bad, good], ignore_index=True)[["grade", "pd", "default", "n"]]
    rows = frequencies.loc[frequencies.index.repeat(frequencies["n"])].drop(columns="n")
    total = pd.DataFrame([["All", 0.023, 20_800, 462]], columns=counts.columns)
    forms = [
        pdwatch.assess(rows),
        pdwatch.assess(frequencies),
        pdwatch.assess(pd.concat([counts, total])),
        pdwatch.assess(counts.assign(goods=good["n"], bads=bad["n"])[["grade", "pd", "goods", "bads"]]),
        pdwatch.assess(counts.set_axis(["grade", "pd", "a", "b"], axis=1), obligors="a", outcome="b"),
    ]
    intervals = [each.checks[["value", "lower", "upper"]].to_numpy(float) for each in (result, *forms)]
    for other in intervals[1:]:
        np.testing.assert_allclose(other, intervals[0])


@pytest.mark.parametrize(
    ("wrong", "words"), [(60, "more defaults than"), (0.5, "whole number"), (-1, "whole")]
)
def test_impossible_counts_are_refused(wrong, words):
    with pytest.raises(UsageError, match=words):
        pdwatch.assess(pd.DataFrame({"pd": [0.1, 0.2, 0.3], "obligors": 50, "defaults": [2, wrong, 9]}))


def test_counts_by_year_and_small_counts(propose):
    counts = pd.DataFrame({"grade": list("ABC") * 2, "obligors": 6, "defaults": [0, 0, 1] * 2})
    counts["year"] = np.repeat([2020, 2021], 3)
    result = pdwatch.assess(counts, outcomes_until="2022-12")
    assert (result.rows, result.defaults) == (36, 2)
    with pytest.raises(UsageError, match="pdwatch assess"):
        propose(counts)


def test_a_borrowers_number_of_accounts_is_no_count(book):
    table = book.drop(columns="customer_id").assign(accounts=10 + book.index % 9)
    assert pdwatch.assess(table.rename(columns={"default_12m": "defaults"})).rows == len(book)


@pytest.mark.parametrize("name", ["already_in_default_mixed_flags", "already_in_default_pd_9999"])
def test_a_pd_of_one_is_no_forecast(name):
    result = pdwatch.assess(case(name))
    assert (*figures(result), round(result.auc, 3)) == (2000, 199, 70.9, 0.749)
    assert level(result)["colour"] == "red" and reconciled(result)["already_in_default"] == 600


def with_defaulters(table, name, sound, in_default, flags=(1, 1, 0)):
    """Their PDs are stale, so that only the column shows them."""
    more = table.head(90).assign(customer_id=np.arange(90) + 5000, default_12m=np.resize(flags, 90))
    sound = np.resize(sound, len(table))
    return pd.concat([table.assign(**{name: sound}), more.assign(**{name: in_default})], ignore_index=True)


@pytest.mark.parametrize(
    ("name", "sound", "in_default", "settings"),
    [
        ("rating", ["AA", "BBB", "B"], "D", {}),
        ("grade", ["1", "2", "3"], "Default", {}),
        ("grade", ["A", "B", "C"], "D", {"default_grades": "D"}),
        ("in_default", [0], 1, {}),
        ("default_status", ["N"], "Y", {}),
        ("status", ["performing"], "non-performing", {}),
        ("arrears", [0, 30], 120, {"in_default_when": {"arrears": {"above": 90}}}),
    ],
)
def test_a_grade_or_a_status_leaves_defaulters_out_whatever_their_flags(
    book, name, sound, in_default, settings
):
    result = pdwatch.assess(with_defaulters(book, name, sound, in_default, (1, 0, 1)), **settings)
    assert figures(result) == (1200, book["default_12m"].sum(), round(book["pd"].sum(), 1))
    assert reconciled(result)["already_in_default"] == 90 and "as already in default" in said(result)


def test_a_default_grade_needs_no_place_on_the_scale_and_no_known_flag(book):
    table = with_defaulters(book, "grade", ["1", "2", "3"], "Default", (1, 9)).drop(columns="pd")
    assert pdwatch.assess(table, outcome="default_12m").rows == 1200


@pytest.mark.parametrize(
    ("name", "sound", "in_default", "advice"),
    [
        ("grade", ["A", "B", "C"], "D", 'default_grades=["D"]'),
        ("ifrs9_stage", [1, 2], 3, 'in_default_when={"ifrs9_stage" = ["3"]}'),
        ("default_status", ["P"], "X", 'in_default_when={"default_status" = ["X"]}'),
        ("dpd", [0, 30], 120, 'in_default_when={"dpd" = {"above" = 90}}'),
    ],
)
def test_a_mark_that_is_not_evident_gets_a_hint_that_works(project, dated, name, sound, in_default, advice):
    table = with_defaulters(dated, name, sound, in_default, [1])
    table.to_csv(path := project.folder / "table.csv", index=False)
    command = ("assess", path, "--out", project.folder / "page.html")
    assert f"--set '{advice}'" in project.cli(*command).err
    assert "600 rows with" in project.cli(*command, "--set", advice).out


def test_a_status_that_repeats_the_outcome_takes_no_default_away(book):
    result = pdwatch.assess(book.assign(default_status=book["default_12m"]))
    assert result.rows == 1200 and "as if it told of a later date" in said(result)
    with pytest.raises(UsageError, match="every default would be left out"):
        pdwatch.assess(book, in_default_when={"default_12m": 1})


def test_init_writes_what_marks_the_defaulters(dated, propose):
    table = with_defaulters(dated, "rating", ["AA", "BBB", "B"], "D")
    proposed = propose(table.assign(in_default=(table.index > 1250) * 1), tried=True)
    assert proposed["data"]["in_default_when"] == [{"rating": ["D"]}, {"in_default": [1]}]
    assert proposed["models"]["rating"]["default_grades"] == ["D"]
    doubtful = propose(with_defaulters(dated, "stage", [1, 2], 3))
    assert (
        "in_default_when" not in doubtful["data"]
        and "# in_default_when = [{ stage = [3] }]" in doubtful["text"]
    )


def test_a_lone_d_among_numbers_is_the_default_grade(dated, propose):
    table = with_defaulters(dated, "rating", ["1", "2", "3", "4"], "D")
    assert figures(pdwatch.assess(table)) == figures(pdwatch.assess(dated))
    assert propose(table)["models"]["rating"]["default_grades"] == ["D"]
    assert named_as_default(list("ABCD")) == named_as_default(["A1", "B1", "C1", "D"]) == ()
