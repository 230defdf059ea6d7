"""How delivered rows are to be understood."""

from typing import Literal

from pydantic import PositiveInt

from models.data.exits import Exit
from models.settings import Settings


class SpellRules(Settings):
    """What a flag, a disappearance and a row after an exit mean.

    `event_timing` has no default, because a wrong guess leaks the future into every forecast.
    """

    event_timing: Literal["next_period", "same_period"]
    vanished: Literal["other_exit", "censored"] = "other_exit"
    after_exit: Literal["refuse", "ignore", "new_spell"] = "refuse"
    cure_periods: PositiveInt = 1

    @property
    def vanished_as(self) -> Exit:
        return Exit.OTHER if self.vanished == "other_exit" else Exit.CENSORED


class MissingRule(Settings):
    """What stands in for a missing covariate. `limit` is the longest carry forward, in periods."""

    rule: Literal["leave_out", "carry_forward", "median"] = "leave_out"
    limit: PositiveInt = 3
