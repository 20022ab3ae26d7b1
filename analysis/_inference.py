"""Exact tests of paired results, which hold their level however few the problems are."""

from functools import cached_property
from math import ceil, log2

import numpy as np
from scipy.special import bdtr

# The 5% chance of any false finding, shared between the protocol's metric and success.
METRIC_LEVEL, SUCCESS_LEVEL = 0.04, 0.01
# There are 2^bits flips: enough, within these bounds, to put `_IN_TAIL` of them in each tail.
_MIN_BITS, _MAX_BITS, _IN_TAIL = 14, 24, 8
_ROUNDING = 1e-12


def problems_needed(family: int = 1) -> int:
    """On fewer, no test of the metric can find anything in a family of this many."""
    return ceil(log2(2 * family / METRIC_LEVEL))


def sign_test(more: int, fewer: int, level: float) -> int:
    """McNemar's exact test, two-sided: 1 or -1 for the count that is clearly larger, or else 0."""
    clear = 2 * bdtr(min(more, fewer), more + fewer, 0.5) <= level
    return int(np.sign(more - fewer)) if clear else 0


class SignFlips:
    """Fisher's two-sided test of paired `differences`, and the intervals that invert it.

    Flipping the signs of a subset lowers the total just if that subset's sum is positive. So the
    test counts subsets, and an interval's ends are quantiles of their means (Hartigan, 1969).
    Where the flips are too many, a fixed random subgroup stands in, which keeps the test exact.
    """

    def __init__(self, differences: np.ndarray, level: float) -> None:
        count = differences.size
        bits = min(count, max(_MIN_BITS, min(ceil(log2(2 * _IN_TAIL / level)), _MAX_BITS)))
        generators = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), (bits, count))
        generators[:, :bits] = 1 - 2 * np.eye(bits)
        self._halves = _products(generators[: bits // 2]), _products(generators[bits // 2 :])
        self._count = count
        self._tail = int(2**bits * level / 2) if np.isfinite(differences).all() else 0
        self._sums = self._subset_sums(differences)

    @property
    def direction(self) -> int:
        """1 or -1 if the mean is clearly above or below zero, or else 0."""
        above, below = (np.count_nonzero(~side) for side in (self._sums > 0, self._sums < 0))
        return int(above <= self._tail) - int(below <= self._tail)

    @cached_property
    def interval(self) -> tuple[float, float]:
        """For the mean difference. It excludes zero just if there is a `direction`."""
        return self.relative_interval(np.ones(self._count))

    def relative_interval(self, scales: np.ndarray) -> tuple[float, float]:
        """For the sum of the differences over that of `scales`; NaN if the pairs are too few."""
        if not self._tail or (scales < 0).any():
            return np.nan, np.nan
        with np.errstate(all="ignore"):
            shares = np.where(self._sums == 0, 0, self._sums / self._subset_sums(scales))
        # The first subset is empty, and counts in both tails.
        ends = [self._tail - 1, shares.size - 1 - self._tail]
        low, high = np.partition(shares[1:], ends)[ends]
        return float(low), float(high)

    def _subset_sums(self, values: np.ndarray) -> np.ndarray:
        left, right = self._halves
        with np.errstate(invalid="ignore"):
            sums = (values.sum() - ((left * values) @ right.T).ravel()) / 2
        sums[np.abs(sums) <= _ROUNDING * np.abs(values).sum()] = 0
        return sums


def _products(generators: np.ndarray) -> np.ndarray:
    signs = np.ones((1, generators.shape[1]), np.int8)
    for generator in generators:
        signs = np.concatenate([signs, signs * generator])
    return signs
