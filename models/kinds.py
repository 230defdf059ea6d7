"""Every kind of model, by the class of its settings. A new kind is one more line."""

from functools import reduce
from operator import or_
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from models.kind_settings import KindSettings

KINDS = (
    "models.intensity.settings:ForwardIntensitySettings",
    "models.dfm.settings:SpotDfmSettings",
    "models.frailty.settings:FrailtySettings",
    "models.challengers.settings:CoxSettings",
    "models.challengers.settings:LogLogisticSettings",
    "models.challengers.settings:StepwiseLogitSettings",
    "models.challengers.settings:SklearnSettings",
    "models.challengers.settings:PluginSettings",
    "models.external.settings:ExternalSettings",
)

if TYPE_CHECKING:
    ModelSettings = KindSettings
else:
    ModelSettings = Annotated[reduce(or_, map(resolve_name, KINDS)), Field(discriminator="kind")]
