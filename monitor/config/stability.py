"""`[monitor] psi_bins`: the user's own bins for the population stability index."""

from collections.abc import Collection, Mapping
from itertools import pairwise

from pydantic import StrictFloat, StrictInt

ISSUED_PD = "issued_pd"
OwnBins = StrictInt | tuple[StrictInt | StrictFloat | str, ...]


def check_psi_bins(own: Mapping[str, OwnBins], columns: Collection[str], graded: Collection[str]) -> None:
    """`columns` are those whose drift is measured, and the `graded` ones have levels instead of numbers."""
    for column, bins in own.items():
        place = f"[monitor] psi_bins for {column!r}"
        if column not in (*columns, ISSUED_PD):
            raise ValueError(
                f"{place}: no model has that column; choose from {', '.join(columns)}, {ISSUED_PD}"
            )
        if column in graded:
            names = [] if isinstance(bins, int) else [str(each).strip().casefold() for each in bins]
            if not all(names) or not 2 <= len(set(names)) == len(names):
                raise ValueError(f"{place} must list at least two grades in order, and each once")
        elif isinstance(bins, int):
            if bins < 2:
                raise ValueError(f"{place} must be at least 2 quantiles, or a list of edges")
        else:
            edges = [each for each in bins if not isinstance(each, str)]
            if not 0 < len(edges) == len(bins) or any(low >= high for low, high in pairwise(edges)):
                raise ValueError(f"{place} must be rising numbers; for grades, list it in categorical")
