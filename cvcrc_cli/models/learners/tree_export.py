"""Scikit-learn's fitted trees as plain arrays. This reads its internals, so callers check it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.models.fitted.trees import Trees


@dataclass(frozen=True)
class _Tree:
    """Nodes in any order that puts parents before their children."""

    is_leaf: Bools
    left: Ints
    right: Ints
    feature: Ints
    threshold: Floats
    values: Floats
    depth: int


def export_forest(forest: Any) -> Trees:
    trees = []
    for tree in (estimator.tree_ for estimator in forest.estimators_):
        values = tree.value.reshape(tree.node_count, -1)
        left, right = tree.children_left, tree.children_right
        trees.append(
            _Tree(left < 0, left, right, tree.feature, tree.threshold, values, tree.max_depth)
        )
    outputs = trees[0].values.shape[1]
    return _pack(trees, np.full(outputs, 1 / len(trees)), np.zeros(outputs))


def export_boosting(boosting: Any) -> list[Trees]:
    """One sum of trees for each raw output: the target, a logit, or each class's logit."""
    exported = []
    for output, base in enumerate(np.ravel(boosting._baseline_prediction)):
        trees = [
            _Tree(
                nodes["is_leaf"].astype(bool),
                nodes["left"],
                nodes["right"],
                nodes["feature_idx"],
                nodes["num_threshold"],
                nodes["value"][:, None],
                int(nodes["depth"].max()),
            )
            for nodes in (predictors[output].nodes for predictors in boosting._predictors)
        ]
        exported.append(_pack(trees, np.ones(1), np.array([base], dtype=float)))
    return exported


def _pack(trees: Sequence[_Tree], gain: Floats, base: Floats) -> Trees:
    starts = np.cumsum([0, *(len(tree.left) for tree in trees)]).astype(np.int32)
    feature, left = np.zeros(starts[-1], dtype=np.int32), np.zeros(starts[-1], dtype=np.int32)
    threshold = np.full(starts[-1], np.inf, dtype=np.float32)
    values = np.zeros((starts[-1], len(base)), dtype=np.float32)
    for start, tree in zip(starts, trees, strict=False):
        splits, leaves = np.flatnonzero(~tree.is_leaf), np.flatnonzero(tree.is_leaf)
        children = 1 + 2 * np.arange(len(splits))
        place = np.zeros(len(tree.left), dtype=np.int64)
        place[tree.left[splits]], place[tree.right[splits]] = children, children + 1
        left[start + place[splits]], left[start + place[leaves]] = children, place[leaves]
        feature[start + place[splits]] = tree.feature[splits]
        threshold[start + place[splits]] = _rounded_down(tree.threshold[splits])
        values[start + place[leaves]] = tree.values[leaves]
    depths = np.array([tree.depth for tree in trees], dtype=np.int32)
    return Trees(starts, depths, feature, threshold, left, values, gain, base)


def _rounded_down(thresholds: Floats) -> Floats:
    """Single-precision thresholds that split single-precision values just as the exact ones do."""
    rounded = thresholds.astype(np.float32)
    return np.where(rounded > thresholds, np.nextafter(rounded, np.float32(-np.inf)), rounded)
