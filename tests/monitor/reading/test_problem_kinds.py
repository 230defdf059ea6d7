"""Callers tell problems apart by their kind, whatever words the file holds."""

import pytest

from monitor.errors import InputError
from monitor.reading.problems import ProblemKind
from monitor.reading.table import PartlyRead
from tests.monitor.reading.reader import HEADER, read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("firm,month,event\nA,2010-01,0\n", {ProblemKind.ABSENT_COLUMN: {"dtd"}}),
        (HEADER + "A,2010-01,0,XX\n", {ProblemKind.NOT_A_NUMBER: {"dtd"}}),
        (HEADER + "A,2010Q1,0,1\n", {ProblemKind.LONGER_THAN_PERIOD: {"month"}}),
        (HEADER + "A,01/02/2010,0,1\n", {ProblemKind.AMBIGUOUS_DATES: {"month"}}),
        (HEADER + "A,2010-01-31T23:00:00Z,0,1\n", {ProblemKind.AMBIGUOUS_DATES: {"month"}}),
        (HEADER + "A,2010-01,0,1\nB,31 may 20100,0,1\n", {}),
    ],
)
def test_the_kind_of_a_problem(tmp_path, text, expected):
    (path := tmp_path / "file.csv").write_text(text)
    with pytest.raises(PartlyRead) as error:
        read(path)
    assert {kind: names for kind in ProblemKind if (names := error.value.columns_with(kind))} == expected


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("A,2010-01\r0,1", "carriage return"),
        ("A,2010-01,0," + "1" * 200_000, "a cell over the limit"),
        ('A,"2010-01,0,1', "opens a quote"),
    ],
    ids=["return", "long cell", "quote"],
)
def test_a_record_that_cannot_be_split_is_told_by_its_text(tmp_path, row, words):
    (path := tmp_path / "file.csv").write_bytes(f"{HEADER}{row}\n".encode())
    with pytest.raises(InputError, match=words):
        read(path)
