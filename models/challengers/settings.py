"""The challengers' settings."""

from abc import abstractmethod
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr

from models.kind_settings import CovariateSettings

if TYPE_CHECKING:
    from models.protocol import Model

PLUGINS = "pdwatch.kinds"  # the group of entry points
ClassifierName = Literal[
    "LogisticRegression",
    "DecisionTreeClassifier",
    "RandomForestClassifier",
    "ExtraTreesClassifier",
    "GradientBoostingClassifier",
    "HistGradientBoostingClassifier",
]
_Plain = StrictBool | StrictInt | StrictFloat | StrictStr


class CoxSettings(CovariateSettings):
    implementation = "models.challengers.model:Cox"
    kind: Literal["cox"] = "cox"


class LogLogisticSettings(CovariateSettings):
    """`lifetimes` says whether a default is at the end of its period, as in Orth, or anywhere in it."""

    implementation = "models.challengers.model:LogLogistic"
    kind: Literal["log_logistic"] = "log_logistic"
    lifetimes: Literal["exact", "interval"] = "exact"

    def _own_terms(self) -> tuple[str, ...]:
        return ("intercept", "shape")


class StepwiseLogitSettings(CovariateSettings):
    implementation = "models.challengers.model:StepwiseLogit"
    kind: Literal["stepwise_logit"] = "stepwise_logit"


class NotInstalled(ImportError):
    """A model needs a package that is not there, or not usable. The message says what to do."""


class OwnSettings(CovariateSettings):
    """A model whose code is not ours. Reading its table imports none of it, so a store outlasts that code."""

    parameters: dict[str, _Plain | tuple[_Plain, ...]] = Field(default_factory=dict)

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def check(self) -> None:
        """Raises NotInstalled, or a ValueError if the code refuses the parameters."""


class SklearnSettings(OwnSettings):
    implementation = "models.challengers.classifier:Sklearn"
    kind: Literal["sklearn"] = "sklearn"
    classifier: ClassifierName

    @property
    def title(self) -> str:
        return f"scikit-learn's {self.classifier}"

    def check(self) -> None:
        self.unfitted()._validate_params()  # or a wrong value would show only as a failed fit

    def unfitted(self) -> Any:
        module = {"LogisticRegression": "linear_model", "DecisionTreeClassifier": "tree"}
        try:
            made = resolve_name(f"sklearn.{module.get(self.classifier, 'ensemble')}:{self.classifier}")
        except ImportError:
            raise NotInstalled('scikit-learn is not installed; run pip install "pdwatch[sklearn]"') from None
        return made(random_state=0).set_params(**self.parameters)


class PluginSettings(OwnSettings):
    """`plugin` names an entry point of the group `pdwatch.kinds`, which is a subclass of `Model`."""

    kind: Literal["plugin"] = "plugin"
    plugin: str

    @property
    def title(self) -> str:
        return f"The plug-in {self.plugin}"

    def check(self) -> None:
        self.build()

    def build(self) -> "Model":
        found = entry_points(group=PLUGINS)
        if self.plugin not in found.names:
            others = f"there are {', '.join(sorted(found.names))}" if found else "none is"
            raise NotInstalled(
                f"the plug-in {self.plugin!r} is not installed ({others}); install its package"
            )
        try:
            made = found[self.plugin].load()
        except Exception as error:
            raise NotInstalled(f"the plug-in {self.plugin!r} cannot be loaded: {error!r}") from error
        if resolve_name("models.protocol:Model") not in getattr(made, "__mro__", ()):
            raise NotInstalled(f"the plug-in {self.plugin!r} is no subclass of models.protocol.Model")
        return made.configured(self)
