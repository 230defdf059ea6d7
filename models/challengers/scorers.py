"""A fitted scikit-learn classifier as plain arrays, which the store keeps and any later version can read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel

_CHECKED_ROWS = 500


@dataclass(frozen=True, eq=False)
class Scorer(ABC):
    """A subclass is a frozen dataclass of numbers, text and arrays."""

    @abstractmethod
    def probabilities(self, x: Floats) -> Floats:
        """Of default, for each row of terms. No value is missing, and there is no column for an intercept."""


@dataclass(frozen=True, eq=False)
class LinearScorer(Scorer):
    intercept: float
    slopes: Floats

    def probabilities(self, x: Floats) -> Floats:
        return special.expit(self.intercept + np.einsum("ij,j->i", x, self.slopes))  # BLAS splits ties


@dataclass(frozen=True, eq=False)
class TreeScorer(Scorer):
    """The sum of the trees' leaves: a probability, or with an `offset` the log odds."""

    roots: Ints
    branches: Ints  # by node: the term, and the nodes to the left and right. A leaf has none above 0
    numbers: Floats  # by node: the threshold and the value
    single: bool  # whether the trees were grown on single precision
    offset: float | None = None

    def probabilities(self, x: Floats) -> Floats:
        x = x.astype(np.float32) if self.single else x
        total = _leaf_sums(np.ascontiguousarray(x, np.float64), self.roots, self.branches, self.numbers)
        return total if self.offset is None else special.expit(self.offset + total)


@kernel
def _leaf_sums(x: Floats, roots: Ints, branches: Ints, numbers: Floats) -> Floats:
    total = np.zeros(len(x))
    for root in roots:
        for row in range(len(x)):
            node = root
            while branches[node, 1] > 0:
                node = root + branches[node, 1 if x[row, branches[node, 0]] <= numbers[node, 0] else 2]
            total[row] += numbers[node, 1]
    return total


@dataclass(frozen=True, eq=False)
class HeldScorer(Scorer):
    """Any other classifier, as the object that it is. It cannot be stored."""

    classifier: Any

    def probabilities(self, x: Floats) -> Floats:
        return self.classifier.predict_proba(x)[:, 1]


def scorer_of(classifier: Any, x: Floats) -> Scorer:
    """As arrays, if those give the classifier's own probabilities on rows from all over `x`."""
    held, x = HeldScorer(classifier), x[:: len(x) // _CHECKED_ROWS + 1]
    arrays = _as_arrays(classifier, x[:1])
    is_same = arrays and np.allclose(arrays.probabilities(x), held.probabilities(x), rtol=1e-9, atol=1e-12)
    return arrays if arrays and is_same else held


def _as_arrays(fitted: Any, row: Floats) -> Scorer | None:
    match type(fitted).__name__:
        case "LogisticRegression":
            return LinearScorer(float(np.ravel(fitted.intercept_)[0]), fitted.coef_[0])
        case "DecisionTreeClassifier" | "RandomForestClassifier" | "ExtraTreesClassifier":
            trees = [each.tree_ for each in getattr(fitted, "estimators_", [fitted])]
            shares = [each.value[:, 0, 1] / each.value[:, 0].sum(axis=1) / len(trees) for each in trees]
            return _joined(list(map(_nodes, trees, shares)), single=True)
        case "GradientBoostingClassifier":
            trees = [each.tree_ for each in fitted.estimators_[:, 0]]
            nodes = [_nodes(each, fitted.learning_rate * each.value[:, 0, 0]) for each in trees]
            boosted = _joined(nodes, single=True)
        case "HistGradientBoostingClassifier":
            fields = ("feature_idx", "left", "right", "num_threshold", "value")
            nodes = [np.column_stack([tree.nodes[each] for each in fields]) for (tree,) in fitted._predictors]
            boosted = _joined(nodes, single=False)
        case _:
            return None
    return replace(boosted, offset=float(fitted.decision_function(row)[0] - boosted.probabilities(row)[0]))


def _nodes(tree: Any, values: Floats) -> Floats:
    return np.column_stack([tree.feature, tree.children_left, tree.children_right, tree.threshold, values])


def _joined(trees: list[Floats], *, single: bool) -> TreeScorer:
    nodes, roots = np.concatenate(trees), np.cumsum([0, *map(len, trees[:-1])])
    return TreeScorer(roots, nodes[:, :3].astype(np.int32), nodes[:, 3:].copy(), single)
