"""One slot of the game: the paper's formulas in plain NumPy, and strategies that draw slots."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

import fastdsm as fd


@dataclass(frozen=True)
class Slot:
    loads: tuple
    alpha: float
    slope: float = 1.0
    beta: float = 0.0
    base_price: float = 0.0

    @property
    def n(self):
        return len(self.loads)

    @property
    def load(self):
        return np.array(self.loads, float)

    @property
    def a(self):
        return self.base_price / self.slope + self.load.sum() + self.load

    @property
    def matrix(self):
        return np.ones((self.n, self.n)) - np.eye(self.n)

    @property
    def radius(self):
        return np.sqrt(self.alpha)

    @property
    def least_total(self):
        """The bound on Σδ in equation 18."""
        return np.sqrt(self.alpha * self.n) - self.a.sum() / (self.n - 1)

    @property
    def threshold(self):
        """The bound on λ in Theorem 4c."""
        return self.slope * (self.n + 1) / 2 + self.beta

    @property
    def inputs(self):
        market = fd.Market(
            self.slope, self.alpha, base_price=self.base_price, deviation_cost=self.beta
        )
        return self.load[:, None], market

    def bills(self, error):
        """Equation 3."""
        price = self.base_price + self.slope * (self.load.sum() + error.sum())
        return price * (self.load + error) + self.beta * error**2

    def payoffs(self, error, multiplier):
        """Equation 13."""
        return self.bills(error) - multiplier * error**2

    def own_slopes(self, error):
        """Each bill's derivative in its owner's error."""
        return self.slope * (self.a + self.matrix @ error) + 2 * (self.slope + self.beta) * error

    def is_in_x(self, error):
        return error.min() >= 0 and error.sum() >= self.least_total - 1e-12 * self.n * self.radius

    def is_equilibrium(self, error):
        """Whether no household can raise its own bill within what the others leave of α."""
        spare = self.alpha - error @ error
        if spare < -1e-9 * self.alpha:
            return False
        bills = self.bills(error)
        room = 1e-9 * self.slope * (np.abs(self.a).max() + self.n * self.radius) ** 2
        for n in range(self.n):
            reach = np.sqrt(error[n] ** 2 + (spare if spare > 1e-9 * self.alpha else 0))
            for own in (-reach, reach):  # The bill is convex in δₙ, so an end is the maximum.
                if self.bills(replaced(error, n, own))[n] > bills[n] + room:
                    return False
        return True

    def worst_case(self):
        worst = fd.worst_case(*self.inputs)
        return worst.error_kwh[:, 0], worst.multiplier[0]

    def map(self, error):
        return fd.paper.apply_map(*self.inputs, error[:, None])[:, 0]

    def project(self, error):
        return fd.paper.project(*self.inputs, error[:, None])[:, 0]

    def iterate(self, start=None):
        result = fd.paper.iterate_map(
            *self.inputs,
            start_kwh=None if start is None else start[:, None],
            tolerance_kwh=1e-13 * self.radius,
            max_iterations=200_000,
        )
        assert result.converged
        return result


def replaced(vector, index, value):
    other = vector.copy()
    other[index] = value
    return other


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def vectors(size, low=-1.0, high=1.0):
    entries = st.sampled_from([low, 0.0, high]) | st.floats(low, high).map(lambda x: round(x, 9))
    return st.lists(entries, min_size=size, max_size=size).map(np.array)


@st.composite
def _whole_numbers(draw, fewest, low):
    size = draw(st.integers(fewest, 4) | st.integers(fewest, 24))
    entries = st.just(0) | st.integers(low, 256)
    return np.array(draw(st.lists(entries, min_size=size, max_size=size)))


@st.composite
def _priced(draw, sixty_fourths, level=0.0, most_reach=30.0):
    """Loads are exact in binary, so that a bound such as a ≥ 0 can be met with equality.

    The budget is drawn through its reach √(αN)·(N − 1)/|1ᵀa|, which Theorem 5b needs below 1.
    """
    load, n = sixty_fourths / 64, sixty_fourths.size
    reach = draw(
        st.just(most_reach) | st.just(min(1.0, most_reach)) | decades(-3, np.log10(most_reach))
    )
    total_a = abs(n * level + (n + 1) * load.sum()) or 1.0
    slope = draw(decades(-6, 3))
    return Slot(
        tuple(load.tolist()),
        alpha=float((reach * total_a / max(n - 1, 1)) ** 2 / n),
        slope=slope,
        beta=slope * draw(st.just(0.0) | decades(-2, 2)),
        base_price=slope * level,
    )


@st.composite
def consumers(draw, fewest=1, most_reach=30.0):
    """L > 0, nobody exports, and the base price is 0 or more."""
    load = draw(_whole_numbers(fewest, 0))
    load[0] += load.sum() == 0
    return draw(_priced(load, draw(st.just(0.0) | decades(-1, 2)), most_reach))


@st.composite
def small_exporters(draw, most_reach=30.0):
    """L > 0, N ≥ 2, and nobody exports more than L, so that a ≥ 0."""
    shares = draw(_whole_numbers(2, 0))
    shares[0] += shares.sum() == 0
    slot = draw(_priced((shares.size + 1) * shares - shares.sum(), most_reach=most_reach))
    # Only a lone buyer among many sellers makes the projection act on the limit.
    n, reach = draw(st.integers(16, 24)), min(draw(st.floats(2, 4)), most_reach)
    lone_buyer = Slot((n,) + (-1,) * (n - 1), alpha=(reach * (n + 1) / (n - 1)) ** 2 / n)
    return draw(st.sampled_from([slot, slot, lone_buyer]))


@st.composite
def positive_totals(draw, fewest=1, most_reach=30.0):
    """L > 0, which is all that the paper assumes."""
    load = draw(_whole_numbers(fewest, -256))
    load[0] += max(1 - load.sum(), 0)
    return draw(_priced(load, most_reach=most_reach))


@st.composite
def any_totals(draw):
    """Totals and base prices of either sign, and totals of exactly zero."""
    load = draw(_whole_numbers(1, -256))
    if draw(st.booleans()):
        load[0] -= load.sum()
    return draw(_priced(load, draw(st.just(0.0) | st.integers(-50, 50).map(float))))


@st.composite
def points_of_x(draw, slot):
    """Points of X, many of them on its faces."""
    point = draw(vectors(slot.n, 0.0, 1.0)) * slot.radius * draw(decades(-2, 1))
    missing = slot.least_total - point.sum()
    if missing > 0:
        shares = draw(vectors(slot.n, 0.0, 1.0)) + 1e-3
        point += missing * shares / shares.sum()
    return point
