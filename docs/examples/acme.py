"""A plugin whose PD depends on which side of a quantile the first covariate lies."""

from dataclasses import dataclass

import numpy as np

from models.challengers.classifier import ClassifierModel
from models.challengers.scorers import Scorer


@dataclass(frozen=True)
class Rates(Scorer):
    cut: float
    below: float
    above: float

    def probabilities(self, x):
        return np.where(x[:, 0] < self.cut, self.below, self.above)


class Halves(ClassifierModel):
    def learn(self, x, defaulted):
        cut = np.quantile(x[:, 0], self.settings.parameters["share"])
        return Rates(cut, defaulted[x[:, 0] < cut].mean(), defaulted[x[:, 0] >= cut].mean())
