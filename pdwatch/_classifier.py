"""A scikit-learn classifier, by name or as an object, that fits and predicts DataFrames."""

from collections.abc import Sequence
from typing import Any

from models.challengers.classifier import ClassifierModel
from models.challengers.scorers import HeldScorer, Scorer, scorer_of
from models.challengers.settings import (
    ClassifierName,
    SklearnSettings,
)
from models.compute.arrays import Bools, Floats
from models.protocol import Model, NotEvaluable
from pdwatch._estimator import Estimator


class _ClassifierSettings(SklearnSettings):
    classifier: ClassifierName | None = None  # type: ignore[assignment]  # None: it came as an object


class _OwnClassifier(ClassifierModel):
    def __init__(self, settings: SklearnSettings, template: Any) -> None:
        super().__init__(settings)
        self._template = template

    def learn(self, x: Floats, defaulted: Bools) -> Scorer:
        from sklearn.base import clone

        if self._template is None:
            raise NotEvaluable(
                "The file held the fit, but not the classifier's object. Make a new Classifier."
            )
        return scorer_of(clone(self._template).fit(x, defaulted), x)


class Classifier(Estimator):
    """A scikit-learn classifier, fitted for the first period, the rest of the first year and each later year.

    Its PDs allow for other exits as a competing risk.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults. The classifier gets them as an array, with levels as dummies.
    classifier : str or classifier
        One of the names that the model kind `sklearn` takes, or any object with `predict_proba` that
        scikit-learn can clone, such as a pipeline. Only the classes with those names can be saved.
    **settings
        The `parameters` of a named classifier, and `transforms`, `categorical`, `base_levels` and
        `min_level_defaults` as for `Cox`.

    Examples
    --------
    >>> import pdwatch
    >>> panel = pdwatch.simulate(periods=36, default_rate=0.1).panel
    >>> model = pdwatch.Classifier(["dtd"], "DecisionTreeClassifier", parameters={"max_depth": 3})
    >>> model.fit(panel, event_timing="next_period", other_exit_values=[2]).predict(panel).shape
    (36000, 12)
    """

    _kind = _ClassifierSettings
    _template: Any = None

    def __init__(self, covariates: Sequence[str], classifier: Any, **settings: Any) -> None:
        if isinstance(classifier, str):
            super().__init__(covariates, classifier=classifier, **settings)
            self._settings.check()  # type: ignore[attr-defined]
            return
        if (
            isinstance(classifier, type)
            or not hasattr(classifier, "predict_proba")
            or "parameters" in settings
        ):
            raise TypeError(
                "classifier must be a name, or an object with predict_proba that has its parameters."
            )
        self._template = classifier
        super().__init__(covariates, **settings)

    def _build(self, settings: Any) -> Model:
        return settings.build() if settings.classifier else _OwnClassifier(settings, self._template)

    def _storable(self) -> Any:
        if any(isinstance(each.scorer, HeldScorer) for each in self.fit_.stretches):
            raise ValueError(
                f"This {type(self._template).__name__} cannot be saved without a pickle. Use one of the "
                "classifiers that the model kind `sklearn` takes."
            )
        return self.fit_
