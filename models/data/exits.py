"""The ways in which a spell ends."""

from enum import IntEnum
from typing import Literal

ExitName = Literal["default", "other"]
EXIT_NAMES: tuple[ExitName, ...] = ("default", "other")


class Exit(IntEnum):
    """How a lifetime ends.

    Examples
    --------
    >>> import models
    >>> models.Exit(1).name
    'DEFAULT'
    """

    NONE = 0  # still there when last observed
    DEFAULT = 1
    OTHER = 2
    CENSORED = 3  # lost from view; known not to have defaulted up to and including that period
