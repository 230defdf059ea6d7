"""The settings of the model kind `forward_intensity`."""

from typing import Literal, Self

from pydantic import PositiveInt, model_validator

from models.kind_settings import CovariateSettings


class ForwardIntensitySettings(CovariateSettings):
    implementation = "models.intensity.model:ForwardIntensity"
    kind: Literal["forward_intensity"] = "forward_intensity"
    term_structure: Literal["separate", "nelson_siegel"] = "separate"
    fitted_horizon: PositiveInt | None = None
    guard: bool = False

    @model_validator(mode="after")
    def _check_extrapolation(self) -> Self:
        if self.fitted_horizon is not None and self.term_structure == "separate":
            raise ValueError(
                'only curves extrapolate, so fitted_horizon needs term_structure = "nelson_siegel"'
            )
        return self
