"""The names of the four packages that go with those of `pdwatch`."""

from models.data.transforms import Transform
from models.protocol import NotEvaluable
from models.simulation import Change, simulate
from monitor.errors import Failure, InputError, UsageError

__all__ = ["Change", "Failure", "InputError", "NotEvaluable", "Transform", "UsageError", "simulate"]
