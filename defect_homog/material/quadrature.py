"""Quadrature rules with positive weights for probability distributions (*laws*). Each node becomes a cell state.

A rule of order n has the law's moments up to the degree 2 n - 1. For one variable that is Gauss's rule of n nodes.
Results are resumed on the same nodes, so a change to any rule here needs a new format of the result file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from defect_homog.base.arrays import Floats, Ints

#: The highest order in one variable, and by dimension in a ball. Lebedev's next rule has negative weights.
MAX_ORDER, MAX_ORDER_IN_BALL = 16, {1: 16, 2: 12, 3: 6}
#: A polynomial is taken to depend on those before it if less than this share of it is left after projection.
_DEPENDENT = 1e-9
#: Dropping nodes breaks a rule's symmetry, so it is done only if less than this share of them would be left.
_WORTH_THINNING = 0.8
#: A weight below this is a rounding error, and counts as 0.
_NO_WEIGHT = 1e-14


@dataclass(frozen=True, eq=False)
class Rule:
    nodes: Floats  #: (n, variables)
    weights: Floats  #: (n,), positive and of sum 1
    order: int | None = None  #: None if the rule is exact, because the law has only these values
    coordinates: Floats | None = None  #: the nodes, in the variables whose moments the rule has


def gauss(points: Floats, weights: Floats, order: int) -> Rule:
    """Gauss's rule of `order` nodes, by Lanczos's method, for a law that is given by more points and their weights."""
    weights = weights / weights.sum()
    mean, vectors = weights @ points, np.sqrt(weights)[None]
    centred = points - mean
    for _ in range(order - 1):
        vector = centred * vectors[-1]
        for _ in range(2):  # one pass of Gram-Schmidt would leave it far from orthogonal
            vector -= vectors @ vector @ vectors
        vectors = np.vstack([vectors, vector / np.linalg.norm(vector)])
    nodes, eigenvectors = np.linalg.eigh(vectors * centred @ vectors.T)
    return Rule(mean + nodes[:, None], eigenvectors[0] ** 2, order, nodes[:, None])


def in_ball(radii: Floats, weights: Floats, d: int, order: int) -> Rule:
    """A rule for an isotropic law in d dimensions, from the `radii` and `weights` of its distance from the origin.

    The nodes lie on rings or shells, with the centre too if the order is odd.
    """
    line = gauss(np.r_[-radii, radii], np.r_[weights, weights], order)
    if d == 1 or order == 1:
        return replace(line, nodes=line.nodes * np.eye(d)[0])
    if d == 2:
        angles = np.pi * np.arange(2 * order) / order
        directions, shares = np.array([np.cos(angles), np.sin(angles)]), np.ones(2 * order)
    else:
        from scipy.integrate import lebedev_rule

        directions, shares = lebedev_rule(2 * order - 1)
    centre, outer = slice(order // 2, (order + 1) // 2), slice((order + 1) // 2, None)
    nodes = np.vstack([np.zeros((order % 2, d)), np.kron(line.nodes[outer], directions.T)])
    weights = np.r_[line.weights[centre], np.kron(line.weights[outer], 2 * shares / shares.sum())]
    return Rule(nodes, weights, order, nodes)


def among(points: Floats, weights: Floats, order: int) -> Rule:
    """A rule whose nodes are a few of the given points (n, variables). The rule of order 1 is their mean."""
    if order == 1:
        return Rule((weights @ points)[None], np.ones(1), order)
    polynomials, levels = _polynomials(Rule(points, weights, order, points))
    kept, new_weights = _thinned(polynomials[:, levels < 1], weights)
    return Rule(points[kept], new_weights, order, points[kept]) if len(kept) < len(points) else Rule(points, weights)


def combined(rules: Sequence[Rule], most: int) -> tuple[Ints, Floats] | None:
    """A sparse product rule for independent laws, or None if it would have more than `most` nodes.

    Returns the index (n, rules) of each node in each of the rules, and the weights (n,).

    It is a part of the product grid. It keeps the moments whose degrees, each over twice its rule's order, add up to
    less than 1. Smolyak's rules do the same, but have negative weights, which cannot be probabilities.
    """
    weights: Floats = np.ones(1)
    nodes, basis, levels = np.zeros((1, 0), dtype=np.int64), np.ones((1, 1)), np.zeros(1)
    for rule in rules:
        polynomials, own_levels = _polynomials(rule)
        old, new = np.nonzero(levels[:, None] + own_levels < 1 - _DEPENDENT)
        rows, own = np.indices((len(weights), len(rule.weights))).reshape(2, -1)
        if min(len(old), len(rows)) > most:
            return None
        basis, levels = basis[:, old][rows] * polynomials[:, new][own], levels[old] + own_levels[new]
        kept, weights = _thinned(basis, weights[rows] * rule.weights[own])
        nodes, basis = np.column_stack([nodes[rows], own])[kept], basis[kept]
    return nodes, weights


def _polynomials(rule: Rule) -> tuple[Floats, Floats]:
    """Orthonormal polynomials at the nodes (n, count), and their degrees over twice the order."""
    root = np.sqrt(rule.weights)
    if rule.order is None or rule.coordinates is None:  # every function of its nodes counts fully
        return np.diag(1 / root), np.zeros(len(root))
    centred = rule.coordinates - rule.weights @ rule.coordinates
    scaled = centred / np.abs(centred).max(axis=0).clip(np.finfo(float).tiny)
    vectors, degrees = root[None], [0]
    for degree in range(1, 2 * rule.order):
        for variables in combinations_with_replacement(range(scaled.shape[1]), degree):
            whole = vector = root * scaled[:, variables].prod(axis=1)
            for _ in range(2):
                vector = vector - vectors @ vector @ vectors
            if (norm := np.linalg.norm(vector)) > _DEPENDENT * np.linalg.norm(whole):
                vectors, degrees = np.vstack([vectors, vector / norm]), [*degrees, degree]
    return (vectors / root).T, np.array(degrees) / (2 * rule.order)


def _thinned(functions: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """The indices of a few nodes, and positive weights, that give the functions (n, count) the same means.

    By Caratheodory's theorem, `count` nodes suffice.
    """
    if functions.shape[1] >= _WORTH_THINNING * len(weights):
        return np.arange(len(weights)), weights
    from scipy.optimize import nnls

    # Unequal factors decide between nodes that are alike by symmetry, which rounding errors would do otherwise.
    scales = np.sqrt(weights) * (2 + np.sin(np.arange(len(weights))))
    found = scales * nnls(functions.T * scales, weights @ functions, maxiter=30 * len(weights))[0]
    kept = np.flatnonzero(found > _NO_WEIGHT)
    return kept, found[kept] / found[kept].sum()
