"""The settings that every kind of model on covariates shares."""

from models.kinds import Refit, Transform

__all__ = ["Refit", "Transform"]
