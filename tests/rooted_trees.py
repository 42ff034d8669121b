"""Butcher's trees, one for each order condition of a Runge-Kutta method. A tree is its subtrees."""

import math
from collections import Counter
from functools import cache


@cache
def trees(order):
    if order == 1:
        return [()]
    splits = ((t, u) for k in range(1, order) for t in trees(k) for u in trees(order - k))
    return sorted({tuple(sorted((*t, u))) for t, u in splits})


def size(tree):
    return 1 + sum(map(size, tree))


def density(tree):
    return size(tree) * math.prod(map(density, tree))


def symmetry(tree):
    return math.prod(math.factorial(k) * symmetry(t) ** k for t, k in Counter(tree).items())


def elementary_weights(a, order, xp):
    """By tree, the vector whose product with b is 1/density in a method of that order."""
    weights = {}
    for tree in (t for n in range(1, order + 1) for t in trees(n)):
        weights[tree] = math.prod((a @ weights[t] for t in tree), start=xp.ones(len(a)))
    return weights
