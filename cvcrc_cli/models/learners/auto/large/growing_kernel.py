"""Compiled growth of extremely randomised trees whose random draws are shared between folds.

Every draw is a hash: of the tree and the row's content, or of the path to a node and the column.
Two training sets that differ in a few rows therefore grow nearly the same trees, which keeps the
union of their sets narrow. A library's trees draw from one stream, which any extra row shifts.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
from cvcrc_cli.basics.jit import compiled


@compiled
def _mix(value: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    value = value + np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@compiled
def _uniform(value: np.uint64) -> float:
    return float(_mix(value) >> np.uint64(11)) / 2.0**53


@compiled
def grow_trees(
    columns: Floats,
    targets: Floats,
    row_seeds: Hashes,
    usable: Bools,
    salts: Hashes,
    seed: np.uint64,
    sizes: tuple[int, int, int],
    shares: tuple[float, float, float],
) -> tuple[Ints, Ints, Ints, Floats, Ints, Floats, Floats]:
    """Grow trees on the usable rows. `columns` and `targets` hold one variable in each row.

    Each tree fits what the ones before it left over. Returns the arrays of `Trees`, and each row's
    sum of leaves.
    """
    tree_count, most_depth, least_leaf = sizes
    row_share, column_share, rate = shares
    outputs, row_count = targets.shape
    most_nodes = min(2 ** (most_depth + 1), 2 * (row_count // least_leaf) + 2)
    starts = np.zeros(tree_count + 1, dtype=np.int32)
    depths = np.zeros(tree_count, dtype=np.int32)
    feature = np.zeros(tree_count * most_nodes, dtype=np.int32)
    left = np.zeros(tree_count * most_nodes, dtype=np.int32)
    threshold = np.zeros(tree_count * most_nodes, dtype=np.float32)
    values = np.zeros((tree_count * most_nodes, outputs), dtype=np.float32)
    remaining, rows = targets.copy(), np.zeros(row_count, dtype=np.uint32)
    cells = np.zeros(row_count, dtype=np.float32)
    centred = np.zeros((outputs, row_count), dtype=np.float32)
    spans = np.zeros((most_nodes, 3), dtype=np.int64)  # First row, last row and depth of a node.
    node_seeds, means = np.zeros(most_nodes, dtype=np.uint64), np.zeros(outputs)

    for tree in range(tree_count):
        tree_seed = _mix(_mix(seed) + np.uint64(tree))
        drawn = 0
        for row in range(row_count):
            rows[drawn] = row
            drawn += int(usable[row] and _uniform(row_seeds[row] ^ tree_seed) < row_share)
        root, node, node_count = starts[tree], 0, 1
        spans[0, 0], spans[0, 1], spans[0, 2], node_seeds[0] = 0, drawn, 0, tree_seed
        while node < node_count:
            first, last, depth = spans[node, 0], spans[node, 1], spans[node, 2]
            members = rows[first:last]
            _centre(remaining, members, centred, means)
            column, limit = -1, np.float32(np.inf)
            if depth < most_depth and len(members) >= 2 * least_leaf:
                column, limit = _best_split(
                    columns,
                    members,
                    centred,
                    cells,
                    salts,
                    node_seeds[node],
                    least_leaf,
                    column_share,
                )
            threshold[root + node], depths[tree] = limit, depth
            if column < 0:
                left[root + node] = node
                for output in range(outputs):
                    values[root + node, output] = means[output] * rate
            else:
                feature[root + node], left[root + node] = column, node_count
                middle = first + _partition(members, columns[column], limit)
                for side in range(2):
                    spans[node_count, 0] = middle if side else first
                    spans[node_count, 1] = last if side else middle
                    spans[node_count, 2] = depth + 1
                    node_seeds[node_count] = _mix(node_seeds[node] + np.uint64(side + 1))
                    node_count += 1
            node += 1
        starts[tree + 1] = root + node_count

        for row in range(row_count):
            at = root
            for _ in range(depths[tree]):
                at = root + left[at] + (columns[feature[at], row] > threshold[at])
            for output in range(outputs):
                remaining[output, row] -= values[at, output]

    used = starts[-1]
    return (
        starts,
        depths,
        feature[:used].copy(),
        threshold[:used].copy(),
        left[:used].copy(),
        values[:used].copy(),
        (targets - remaining).T,
    )


@compiled
def _centre(targets: Floats, members: Ints, centred: Floats, means: Floats) -> None:
    for output in range(len(means)):
        total = 0.0
        for row in members:
            total += targets[output, row]
        means[output] = total / max(len(members), 1)
        for index in range(len(members)):
            centred[output, index] = targets[output, members[index]] - means[output]


@compiled
def _best_split(
    columns: Floats,
    members: Ints,
    centred: Floats,
    cells: Floats,
    salts: Hashes,
    seed: np.uint64,
    least_leaf: int,
    column_share: float,
) -> tuple[int, np.float32]:
    """Draw one threshold for each column, and keep the one that removes most squared error."""
    count = len(members)
    best_gain, best_column, best_limit = 1e-12, -1, np.float32(np.inf)
    for column in range(len(salts)):
        draw = _mix(seed ^ salts[column])
        if _uniform(draw + np.uint64(1)) >= column_share:
            continue
        low, high = np.float32(np.inf), np.float32(-np.inf)
        for index in range(count):
            cell = columns[column, members[index]]
            cells[index] = cell
            low, high = min(low, cell), max(high, cell)
        limit = np.float32(low + (high - low) * _uniform(draw))
        below = 0
        for index in range(count):
            below += int(cells[index] <= limit)
        if min(below, count - below) < least_leaf:
            continue
        gain = 0.0
        for output in range(len(centred)):
            total = np.float32(0.0)
            for index in range(count):
                total += centred[output, index] * np.float32(cells[index] <= limit)
            gain += float(total) ** 2 * count / (below * (count - below))
        # Columns that split the rows alike tie. A draw, not rounding, must choose among them.
        gain *= 1.0 + 0.01 * _uniform(draw + np.uint64(2))
        if gain > best_gain:
            best_gain, best_column, best_limit = gain, column, limit
    return best_column, best_limit


@compiled
def _partition(members: Ints, column: Floats, limit: np.float32) -> int:
    """Move the members at or below the limit to the front, and count them."""
    below = 0
    for index in range(len(members)):
        row = members[index]
        members[index], members[below] = members[below], row
        below += int(column[row] <= limit)
    return below
