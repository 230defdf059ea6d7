"""Arrow-backed and nullable pandas columns, and Polars and Arrow data, give what NumPy columns give."""

import inspect
import io
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import charts
import models
import pdwatch
from models.backtesting.calibration import Calibration
from models.backtesting.recalibration import CalibrationModel
from models.compute.frames import plain
from tests.library.test_docstrings import PUBLIC, parameters


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def warehouse(frame):
    """With the types of a database's export: decimals, dictionaries, booleans and dates."""

    def typed(name, column):
        if name == "date":
            return column.cast(pa.date32())
        if name == "flag":
            return column.cast(pa.bool_())
        if pa.types.is_string(column.type):
            return column.dictionary_encode()
        kind = pa.decimal128(20, 6 if pa.types.is_floating(column.type) else 0)
        return pa.array([None if each is None else Decimal(str(each)) for each in column.to_pylist()], kind)

    table = arrow(frame)
    return pa.table({name: typed(name, table[name]) for name in table.column_names})


def read(frame, backend):
    text = io.StringIO(frame.to_csv(index=False))
    return pd.read_csv(text, dtype_backend=backend, float_precision="round_trip")


FORMS = {
    "pyarrow": lambda frame: read(frame, "pyarrow"),
    "numpy_nullable": lambda frame: read(frame, "numpy_nullable"),
    "typed pyarrow": lambda frame: warehouse(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda frame: pl.from_arrow(arrow(frame)),
    "typed polars": lambda frame: pl.from_arrow(warehouse(frame)),
    "arrow table": warehouse,
}


class Data:
    """Simulated tables in one form."""

    def __init__(self, form):
        book = pdwatch.simulate_scores(1500, seed=2).rename(columns={"default_12m": "flag"})
        book = book.assign(
            zero=0, date="2020-12-31", weight=1 + book["id"] % 3, place=(book["pd"] > 0.02) * 1
        )
        gaps = book["id"] % 9 > 0
        book = book.assign(gappy=book["pd"].where(gaps), area=book["region"].where(gaps))
        panel = pdwatch.simulate(obligors=120, periods=14, default_rate=0.4, seed=1).panel.round(4)
        panel = panel[["obligor", "period", "event", "dtd"]].assign(date=panel["period"] + "-28")
        number = pd.factorize(panel["obligor"])[0]
        panel = panel.assign(sector=np.where(number % 2, "x", "y"), size=panel["dtd"].where(number % 7 > 0))
        counts = {"grade": ["A", "B"], "obligors": [900, 100], "defaults": [9, 8], "pd": [0.01, 0.05]}
        self.book, self.panel, self.counts = form(book), form(panel), form(pd.DataFrame(counts))
        self.moves = form(pd.DataFrame({"A": [80, 10], "B": [15, 70], "default": [1, 9]}))
        self.paths = form(pd.DataFrame({"pd_1": [0.01, 0.02], "pd_2": [0.03, 0.05]}))
        self.chosen = form(pd.DataFrame({"flag": gaps}))["flag"]
        self.outcome = self.book["flag"], self.book["pd"]

    def cohorts(self, score="pd"):
        return models.Cohorts(*(self.book[name] for name in ("id", "zero", score, "months", "flag")))

    def graded(self):
        return models.Graded.from_ratings(self.cohorts("place"), self.counts["grade"], self.counts["pd"])

    def fitted(self, model, period="date"):
        with pytest.warns(UserWarning, match="lack size"):
            model.fit(self.panel, event_timing="next_period", period=period, other_exit_values=[2], horizon=2)
        return model.summary(), model.predict(self.panel)


def outcome(function, **columns):
    return lambda data: function(*data.outcome, **{key: data.book[name] for key, name in columns.items()})


def survival(function):
    return lambda data: function(data.book["months"], *data.outcome, obligor=data.book["id"])


def estimator(kind):
    return lambda data: data.fitted(kind(["size", "sector"]))


def counted(data):
    data.fitted(model := pdwatch.ForwardIntensity(["size", "sector"]))
    return model.predict_count(data.panel, replicates=4).summary(), model.predict(
        data.panel, level=0.9, replicates=4
    )


def history(data):
    names = {"obligor": "obligor", "period": "period", "event": "event", "covariates": ["size", "sector"]}
    return models.History.from_frame(
        data.panel, **names, event_timing="next_period", other_exit_values=[2]
    ).origins


CALLS = {
    pdwatch.assess: lambda data: str(
        pdwatch.assess(data.book, pd="gappy", outcome="flag", segment="area", baseline=data.book, id="id")
    ),
    pdwatch.auc: outcome(pdwatch.auc, obligor="id", sample_weight="weight"),
    pdwatch.accuracy_ratio: outcome(pdwatch.accuracy_ratio, obligor="region"),
    pdwatch.harrell_c: survival(pdwatch.harrell_c),
    pdwatch.concordance_index: survival(pdwatch.concordance_index),
    pdwatch.binomial_test: outcome(pdwatch.binomial_test, grade="region"),
    pdwatch.jeffreys_test: outcome(pdwatch.jeffreys_test, grade="place"),
    pdwatch.hosmer_lemeshow: outcome(pdwatch.hosmer_lemeshow),
    pdwatch.calibration_test: outcome(pdwatch.calibration_test, obligor="id"),
    pdwatch.calibration_line: outcome(pdwatch.calibration_line, obligor="id"),
    pdwatch.brier_score: outcome(pdwatch.brier_score, obligor="id"),
    pdwatch.psi: lambda data: [
        pdwatch.psi(data.book["pd"], data.book["gappy"]),
        pdwatch.psi(data.book["pd"], data.book["gappy"], bins=data.counts["pd"]),
        pdwatch.psi(data.book["region"], data.book["area"]),
        pdwatch.psi(data.counts["grade"], data.counts["grade"], scale=data.counts["grade"]),
    ],
    pdwatch.ForwardIntensity.fit: estimator(pdwatch.ForwardIntensity),
    pdwatch.Cox.predict: estimator(pdwatch.Cox),
    pdwatch.Cox.predict_count: counted,
    pdwatch.mewma: lambda data: pdwatch.mewma(
        data.paths, window=1, mean=data.counts["pd"], covariance=np.eye(2)
    ).summary(),
    pdwatch.notches: lambda data: [
        pdwatch.notches(data.book["pd"], data.book["flag"], obligor=data.book["id"]).furthest,
        pdwatch.notches(data.counts["pd"], data.counts["grade"], scale=data.counts["grade"]).summary(),
    ],
    models.History.from_frame.__func__: history,
    models.Cohorts: Data.cohorts,
    models.Cohorts.select: lambda data: data.cohorts().select(data.chosen),
    models.Graded: lambda data: (
        models.Graded(data.cohorts(), ("A", "B"), data.book["place"], data.book["pd"])
        .select(data.chosen)
        .summary()
    ),
    models.Graded.from_ratings.__func__: Data.graded,
    models.Graded.select: lambda data: data.graded().select(data.chosen),
    models.MasterScale: lambda data: models.MasterScale(("A", "B", "C"), data.counts["pd"]).grade(
        data.cohorts()
    ),
    models.MasterScale.grade_of: lambda data: models.MasterScale.geometric().grade_of(data.book["pd"]),
    models.PdPath: lambda data: models.PdPath(data.book["zero"], data.book["pd"]).summary(),
    models.PdPath.of.__func__: lambda data: models.PdPath.of(data.paths, data.counts["defaults"], 2),
    models.basel_capital: lambda data: models.basel_capital(data.book["gappy"]),
    models.capital_table: lambda data: models.capital_table({"own": data.counts}, {"A": 3, "B": 1}),
    models.by_segment: lambda data: models.by_segment(
        models.Cohorts.summary, data.cohorts(), data.book["area"]
    ),
    models.concentration: lambda data: models.concentration(data.counts["obligors"], data.counts["defaults"]),
    models.default_rate_tests: lambda data: models.default_rate_tests(data.counts),
    models.pluto_tasche: lambda data: models.pluto_tasche(data.counts),
    models.empirical_bayes: lambda data: models.empirical_bayes(data.graded(), data.book["area"], [12]),
    models.migration_matrix: lambda data: models.migration_matrix(
        data.graded(), 12, data.book["id"], data.book["place"]
    ),
    models.migration_tests: lambda data: models.migration_tests(data.moves, squares=data.moves),
    models.population_stability: lambda data: models.population_stability(
        data.book["pd"], data.book["gappy"]
    ),
    Calibration.recalibrate: lambda data: models.calibration(
        data.cohorts(), 12, estimator="incidence"
    ).recalibrate(data.book["pd"]),
    CalibrationModel.recalibrate: lambda data: pdwatch.calibration_line(*data.outcome).recalibrate(
        data.book["pd"]
    ),
    charts.lag_one_autocorrelation: lambda data: charts.lag_one_autocorrelation(data.book["pd"]),
    charts.tolerance_interval: lambda data: charts.tolerance_interval(data.book["pd"][:12]),
}


def takes_data(member):
    if not parameters(member) or hasattr(member, "model_fields"):
        return False
    given = inspect.signature(member).parameters.values()
    kinds = (re.sub(r"Callable\[.*", "", str(each.annotation)) for each in given)
    return any(
        re.search(r"_SupportsArray|ndarray|ArrayLike|DataFrame|Series|Sequence\[float", each)
        for each in kinds
    )


def test_every_public_function_that_takes_data_is_tried():
    assert takes_data(pdwatch.auc) and not takes_data(pdwatch.simulate_scores)
    assert [name for member, name in PUBLIC.items() if takes_data(member) and member not in CALLS] == []


def assert_same(found, right):
    if isinstance(right, pd.DataFrame):
        pd.testing.assert_frame_equal(
            found, right, check_dtype=False, check_categorical=False, check_exact=True
        )
    elif is_dataclass(right):
        for each in fields(right):
            assert_same(getattr(found, each.name), getattr(right, each.name))
    elif isinstance(right, list | tuple):
        for pair in zip(found, right, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(found, right)


@pytest.fixture(scope="module")
def forms():
    return Data(lambda frame: frame), {name: Data(form) for name, form in FORMS.items()}


@pytest.mark.parametrize("member", CALLS, ids=lambda each: each.__qualname__)
def test_every_form_gives_the_result_of_numpy_columns(member, forms):
    right = CALLS[member](forms[0])
    for data in forms[1].values():
        assert_same(CALLS[member](data), right)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (pdwatch.LogLogistic, {}),
        (pdwatch.StepwiseLogit, {}),
        (pdwatch.SpotDfm, {"difference": 0, "factors": 1, "paths": 64}),
        (pdwatch.Frailty, {"specification": "DSW-F", "particles": 64, "moves": 1}),
    ],
)
def test_the_other_estimators_take_them_too(kind, settings, forms):
    right = forms[0].fitted(kind(["size"], **settings))
    for name in ("pyarrow", "typed polars"):
        assert_same(forms[1][name].fitted(kind(["size"], **settings)), right)


@pytest.mark.parametrize("form", FORMS)
def test_a_missing_value_is_refused_by_its_row(form):
    frame = FORMS[form](pd.DataFrame({"flag": [0, 1, None], "pd": [0.1, None, 0.2], "full": [0, 1, 1]}))
    with pytest.raises(ValueError, match=r"defaulted must have no missing value, but has \w+ at 2"):
        pdwatch.auc(frame["flag"], frame["full"])
    with pytest.raises(ValueError, match="score must have no missing value, but has nan at 1"):
        pdwatch.auc(frame["full"], frame["pd"])
    assert pdwatch.psi(frame["flag"], frame["full"]).reference_missing == 1


def test_a_polars_series_is_read_by_position_beside_a_shuffled_series():
    defaulted = pd.Series([1, 0, 0], index=[2, 1, 0], dtype="int64[pyarrow]")
    assert float(pdwatch.auc(defaulted, pl.Series([0.3, 0.2, 0.1]))) == 1


def test_an_enum_keeps_its_order_and_a_lazy_frame_is_collected():
    grades = pl.Series(["good", "bad", "fair", "good"], dtype=pl.Enum(["good", "fair", "bad"]))
    assert float(pdwatch.auc([0, 1, 0, 0], grades)) == 1
    frame = pl.DataFrame({"rating": grades, "default": [0, 1, 0, 0]}).lazy()
    assert pdwatch.assess(frame).grades["grade"].tolist() == ["good", "fair", "bad"]


@pytest.mark.parametrize(
    "ids", [pa.array([2**60, 2**60 + 1, None]), pa.array([Decimal(10**25), Decimal(10**25 + 1), None])]
)
def test_long_ids_stay_apart(ids):
    assert pd.Series(plain(ids)).nunique() == 2


def test_the_callers_frame_is_left_as_it_is():
    frame = (
        pd.DataFrame({"id": [1, 2], "pd": [0.1, None]})
        .convert_dtypes(dtype_backend="pyarrow")
        .set_index("id")
    )
    before = frame.copy()
    assert (plain(frame)["pd"].dtype, plain(frame).index.dtype) == (float, int)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.slow
def test_polars_is_not_needed():
    code = "import sys; sys.modules['polars'] = None; import pdwatch; pdwatch.psi([1, 2], [1, 2])"
    subprocess.run([sys.executable, "-c", code], check=True)
