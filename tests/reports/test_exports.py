import csv
import io

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from reports.exports import to_csv


def cells(text):
    return list(csv.reader(io.StringIO(text, newline="")))[1:]


def test_formulas_are_guarded_and_numbers_are_not():
    table = pd.DataFrame({"id": ["=A1", " +B", "@x", "-cmd|", "-12", "a=b"], "value": -1.5, "flag": True})
    assert [row[0] for row in cells(to_csv(table))] == ["'=A1", "' +B", "'@x", "'-cmd|", "-12", "a=b"]
    assert cells(to_csv(table, verbatim=True))[0] == ["=A1", "-1.5", "true"]


@given(st.lists(st.text('ab,"\r\n=é '), min_size=1, max_size=4))
def test_any_text_stays_in_its_cell(texts):
    assert cells(to_csv(pd.DataFrame({"text": texts, "n": 1}), verbatim=True)) == [
        [text, "1"] for text in texts
    ]
