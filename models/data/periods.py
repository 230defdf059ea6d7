"""Periods: consecutive integers inside, labels such as 2010-01 outside."""

import re
from dataclasses import dataclass
from typing import Literal

Frequency = Literal["monthly", "quarterly", "yearly"]

_PER_YEAR = {"monthly": 12, "quarterly": 4, "yearly": 1}
_UNIT = {"monthly": "month", "quarterly": "quarter", "yearly": "year"}
_LABEL = {"monthly": r"(\d{4})-(0[1-9]|1[0-2])", "quarterly": r"(\d{4})-?[Qq]([1-4])", "yearly": r"(\d{4})()"}


@dataclass(frozen=True)
class Calendar:
    """Numbers the periods from the first one of year 0.

    A `numbered` calendar has no dates: its periods are the plain numbers that the data carry.
    """

    frequency: Frequency = "monthly"
    numbered: bool = False

    @property
    def per_year(self) -> int:
        return _PER_YEAR[self.frequency]

    @property
    def unit(self) -> str:
        return _UNIT[self.frequency]

    def span(self, periods: int) -> str:
        """A length of time in words, such as "12 months"."""
        return f"{periods} {self.unit}{'' if periods == 1 else 's'}"

    def label(self, period: int) -> str:
        if self.numbered or self.frequency == "yearly":
            return str(period)
        year, part = divmod(period, self.per_year)
        return f"{year}-{part + 1:02d}" if self.frequency == "monthly" else f"{year}Q{part + 1}"

    def stretch(self, first: int, last: int) -> str:
        """Such as "2010-01 to 2010-03", or one label."""
        return f"{self.label(first)} to {self.label(last)}" if last > first else self.label(first)

    def parse(self, label: str) -> int:
        """The inverse of `label`."""
        if self.numbered and re.fullmatch(r"\d{1,6}", label.strip()):
            return int(label)
        match = re.fullmatch(_LABEL[self.frequency], label.strip())
        if self.numbered or match is None:
            example = self.label(120 if self.numbered else 2010 * self.per_year)
            raise ValueError(f"{label!r} is not a {self.frequency} period; write it like {example}")
        return int(match[1]) * self.per_year + int(match[2] or 1) - 1
