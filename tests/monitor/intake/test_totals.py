"""A book's totals are told apart by their keys, and not by when they are asked for."""

import pytest

from monitor.intake.totals import Faults, over_shards


def test_shards_may_ask_in_any_order():
    rows = [{"a": 1, "b": 10}, {"b": 20, "a": 2}]

    def work(number, totals):
        faults = Faults({}, book=totals)
        return {column: faults.about(column).count("rows", own) for column, own in rows[number].items()}

    assert over_shards(2, work) == {"a": 3, "b": 30}


def test_a_key_serves_one_total():
    faults = Faults({})
    faults.count("rows", 1)
    with pytest.raises(KeyError, match="rows"):
        faults.count("rows", 2)
