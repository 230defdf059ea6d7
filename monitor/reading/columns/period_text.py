"""Prepares the text of a period column, before each distinct value is parsed."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitor.reading.codes import name_key, normalise_code
from monitor.reading.columns.distinct import Distinct


def join_year_and_part(years: Distinct, parts: Distinct) -> Distinct:
    """A year column and a month or quarter column as one column of labels."""
    pairs, index = np.unique(
        years.index.astype(np.int64) * len(parts.text) + parts.index, return_inverse=True
    )
    year_text = [normalise_code(text) for text in years.text.to_pylist()]
    part_text = [normalise_code(text) for text in parts.text.to_pylist()]
    words = re.findall(r"[a-z]+", name_key(parts.name))
    if any(re.fullmatch(r"f?(q|qq|qtr|trim\w*)|\w*(quart|qtr)\w*", word) for word in words):
        joint = " Q"
    else:
        joint = " M" if any(re.fullmatch(r"m|mm|mth|mois|mes|\w*mon\w*", word) for word in words) else " "
    labels = [
        f"{year_text[year]}{joint if part_text[part].isdigit() else ' '}{part_text[part] or '?'}"
        for year, part in zip(*np.divmod(pairs, len(parts.text)), strict=True)
    ]
    return Distinct(f"{years.name} + {parts.name}", pa.array(labels, pa.string()), index, years.rows)


def without_times(column: Distinct) -> Distinct:
    pattern = r"([T :])\d\d?:\d\d(:\d\d([.,]\d+)?)?"
    return column.rewritten(pc.replace_substring_regex(column.text, pattern, r"\100:00"))
