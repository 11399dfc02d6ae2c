"""Local search that may pass through plans which fall short, at a penalty that grows while they do.

Both budgets are kept at every step. A plan's *merit* is what it covers, less its penalties.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, sums
from rsugis.solver.bound import spendable
from rsugis.solver.constrained.offer import Offer
from rsugis.solver.constrained.terms import Layout
from rsugis.solver.selection import Selection

_RAISE, _EASE, _MOST_EASED, _MOST_RAISED = 1.04, 0.92, 0.05, 1e6  # of the penalties
_FIRST_OF_ALL = 30  # times the first penalties, for a start that puts the requirements before coverage
_FOCUS = 0.4  # the share of drops that are made in districts which fall short
_CHAIN_LENGTH = 2
_WARMTH = 0.03  # the share of a unit's worth by which a move may, at first, be expected to worsen the plan
_MOVES_TO_WARM = 100  # for each unit; with fewer, the search cannot undo what it accepts
_MOVES_FOR_EACH_COLUMN = 4  # at most, so that a small problem is quick
_CALIBRATIONS = 5
_NEGLIGIBLE = 1e-9  # of a unit's worth


class Guide(NamedTuple):
    """What the search takes things to be worth."""

    unit: float  # the demand that the plan's last unit covers; 0 to seek only to meet the requirements
    rates: Floats  # [budget]: the weight of each price, in ranking columns by gain for money


class Exchange:
    """A choice of an offer's columns, within `budgets` for the whole plan."""

    def __init__(self, offer: Offer, budgets: Floats, guide: Guide) -> None:
        parts, columns = len(offer.part_column), len(offer.candidate)
        self.offer, self._guide = offer, guide
        self._parts = Selection(offer.elements, np.zeros(parts), np.zeros(parts, np.bool_))
        self._first_part = np.searchsorted(offer.part_column, np.arange(columns + 1))
        self._in_stretches = offer.stretches.T.tocsr()
        # [column + 1]: whether it can be bought only after the one before it.
        self._follows = np.pad((offer.fleet[1:] == offer.fleet[:-1]) & (offer.fleet[1:] >= 0), 1)
        self._random = np.random.default_rng(0)
        self._worth, self._unit = float(guide.unit > 0), guide.unit or 1.0
        self._price = self._weigh(guide.rates)

        self.chosen = np.zeros(columns, np.bool_)
        self._lacking = offer.lacking.copy()  # [district]; below 0 where there is some to spare
        self._poles = 1 - offer.lacking_poles  # [stretch]
        self._spent, self._touched = np.zeros(2), list[int]()
        self.set_budgets(budgets)
        # To begin with, what takes one unit to mend is charged as one unit.
        one_unit = np.minimum(offer.lacking, offer.largest_parts)
        self._first_penalties = self._unit / np.append(
            np.where(one_unit > 0, one_unit, np.inf), np.ones(len(self._poles))
        )
        self._penalties = self._first_penalties.copy()  # [district + stretch]

    def set_budgets(self, budgets: Floats) -> None:
        self._money = np.array([spendable(most) for most in budgets]) - self.offer.terms.spending(
            self.offer.base
        )

    @property
    def layout(self) -> Layout:
        return self.offer.layout_of(self.chosen)

    @property
    def _shortfalls(self) -> Floats:
        """[district + stretch]"""
        return np.concatenate([np.maximum(self._lacking, 0), np.maximum(1 - self._poles, 0)])

    @property
    def is_met(self) -> bool:
        return bool(self._lacking.max() <= 0 and (self._poles > 0).all())

    def choose(self, columns: Flags) -> None:
        """Start from these columns, whatever they cost."""
        for column in np.flatnonzero(columns != self.chosen):
            self._toggle(column)
        if self.offer.is_sampled:
            self._calibrate(self.offer.terms.covered(self.layout))

    def _settle(self) -> None:
        """Add what the requirements lack, drop what least serves them to keep the budgets, and fill."""
        penalties, self._penalties = self._penalties, _FIRST_OF_ALL * self._first_penalties
        self._touched = []
        while not self.is_met and self._add_best(self._money):
            pass
        self._touched = []
        self._make_room()
        self._touched = []
        self._fill()
        self._penalties = penalties

    def prune(self) -> None:
        """Drop the columns whose loss would change nothing that counts: first, the worst value for money."""
        while True:
            self._touched = []
            bought, losses = self._losses()
            if not len(idle := bought[losses <= _NEGLIGIBLE * self._unit]):
                return
            covered = self.offer.by_column(self._parts.loss)[idle] + _NEGLIGIBLE * self._unit
            column, was_met = idle[np.argmin(covered / self._price[idle])], self.is_met
            self._toggle(column)
            if was_met and not self.is_met:
                self._toggle(column)
                return

    def improve(self, moves: int, must_stop: Callable[[], bool], likely: Ints | None = None) -> Layout | None:
        """Return the best layout found that meets the requirements, as measured exactly, and end on it.

        If only that is sought, the first will do. `likely` are columns worth trying whatever they add.
        """
        terms, moves = self.offer.terms, min(moves, _MOVES_FOR_EACH_COLUMN * len(self.chosen))
        for _ in range(_CALIBRATIONS):
            best = self._wander(moves, must_stop, np.empty(0, np.int64) if likely is None else likely)
            if best is None:
                return None
            for column in np.flatnonzero(best != self.chosen):
                self._toggle(column)
            self.prune()
            covered = terms.covered(layout := self.layout)
            if terms.meets(layout, covered):
                return layout
            self._calibrate(covered)
            moves = max(moves // 4, 20)
        return None

    def _calibrate(self, covered: Floats) -> None:
        """Put what the plan truly covers of each district in place of what the sample says."""
        self._lacking = np.where(self.offer.lacking > 0, self.offer.terms.needs - covered, 0.0)

    def _wander(self, moves: int, must_stop: Callable[[], bool], likely: Ints) -> Flags | None:
        self._settle()
        best, most = None, -np.inf
        warmth = _WARMTH * self._unit * min(1.0, moves / (_MOVES_TO_WARM * max(self.chosen.sum(), 1)))
        for move in range(moves + 1):
            if self.is_met and self._parts.covered > most and (self._spent <= self._money).all():
                best, most = self.chosen.copy(), self._parts.covered
            if move == moves or must_stop() or not len(self.chosen) or (best is not None and not self._worth):
                break
            self._try_move(likely, warmth * (1 - move / moves) * self._random.exponential())
            change = _EASE if self.is_met else np.where(self._shortfalls > 0, _RAISE, 1.0)
            first = self._first_penalties
            self._penalties = (self._penalties * change).clip(_MOST_EASED * first, _MOST_RAISED * first)
        return best

    def _merit(self) -> float:
        return self._worth * self._parts.covered - float(self._penalties @ self._shortfalls)

    def _try_move(self, likely: Ints, allowed_loss: float) -> None:
        """Force some columns in or out and repair the plan around them. Undo that if it loses too much."""
        wanted, before, random = self._merit() - allowed_loss, self.chosen.copy(), self._random
        # Where both budgets bind, no one weighing of the prices finds every mix of units.
        if self.offer.prices.any(axis=1).all() and np.isfinite(self._money).all():
            mixed = random.dirichlet((0.5, 0.5)) / self.offer.usual_prices
            self._price = self._weigh(mixed if random.random() < 0.4 else self._guide.rates)
        self._touched = []
        if random.random() < 0.5:
            self._force_out()
        else:
            self._force_in(likely)
        for link in range(_CHAIN_LENGTH):
            if link and not self._add_best(self._money):
                break
            if not self._make_room():
                break
            self._fill()
            if self._merit() >= wanted:
                return
        for column in np.flatnonzero(before != self.chosen):
            self._toggle(column)

    def _force_out(self) -> None:
        """Drop a column, and now and then more, from among those that serve the same district."""
        random, district = self._random, self.offer.part_district
        wanted = self._lacking > 0 if random.random() < _FOCUS else np.zeros(len(self._lacking), np.bool_)
        while len(bought := self._droppable()):
            if len(near := self.offer.part_column[self._parts.chosen & wanted[district]]):
                bought = near if len(near := np.intersect1d(bought, near)) else bought
            self._toggle(column := bought[random.integers(len(bought))])
            if random.random() < 0.6:
                return
            wanted[:] = False
            wanted[district[self._first_part[column] : self._first_part[column + 1]]] = random.random() < 0.7

    def _force_in(self, likely: Ints) -> None:
        """Add a likely column, or one of those that add most."""
        addable, random = self._addable(self._money), self._random
        if len(likely := likely[addable[likely]]) and random.random() < 0.5:
            self._toggle(likely[random.integers(len(likely))])
        elif count := int(addable.sum()):
            gains = self._gains() / (self._price if random.random() < 0.5 else 1)
            rank = min(random.geometric(0.08), count) - 1
            self._toggle(np.argpartition(np.where(addable, -gains, np.inf), rank)[rank])

    def _fill(self) -> None:
        while self._add_best(self._money - self._spent):
            pass

    def _add_best(self, money: Floats) -> bool:
        """Add the best gain for money among the columns that cost no more than `money`, if there is one."""
        if not (addable := self._addable(money)).any():
            return False
        gains = self._gains()
        column = int(
            np.argmax(np.where(addable & (gains > _NEGLIGIBLE * self._unit), gains / self._price, -1))
        )
        if not addable[column] or gains[column] <= _NEGLIGIBLE * self._unit:
            return False
        self._toggle(column)
        return True

    def _make_room(self) -> bool:
        """Drop the least loss for money until both budgets are kept. Say whether they are."""
        while (overdrawn := self._spent > self._money).any():
            bought, losses = self._losses()
            helps = self.offer.prices[:, bought][overdrawn].any(axis=0)
            if not helps.any():
                return False
            self._toggle(bought[np.argmin(np.where(helps, losses / self._price[bought], np.inf))])
        return True

    def _addable(self, money: Floats) -> Flags:
        prices = self.offer.prices
        addable = (prices[0] <= money[0]) & (prices[1] <= money[1]) & ~self.chosen
        addable[1:] &= self.chosen[:-1] | ~self._follows[1:-1]
        addable[self._touched] = False
        return addable

    def _droppable(self) -> Ints:
        droppable = self.chosen.copy()
        droppable[:-1] &= ~(self.chosen[1:] & self._follows[1:-1])
        droppable[self._touched] = False
        return np.flatnonzero(droppable)

    def _gains(self) -> Floats:
        """[column]: the merit that it would add."""
        gain, district = self._parts.gain, self.offer.part_district
        merit = self._worth * gain
        if self._lacking.max() > 0:
            merit += np.minimum(gain, np.maximum(self._lacking, 0)[district]) * self._penalties[district]
        gains = self.offer.by_column(merit)
        if not (self._poles > 0).all():
            gains += self._in_stretches @ (self._penalties[len(self._lacking) :] * (self._poles <= 0))
        return gains

    def _losses(self) -> tuple[Ints, Floats]:
        """Return the columns that may be dropped, and the merit that each would take with it."""
        parts = np.flatnonzero(self._parts.chosen)
        loss, district = self._parts.loss[parts], self.offer.part_district[parts]
        beyond_spare = np.maximum(loss + np.minimum(self._lacking[district], 0), 0)
        merit = self._worth * loss + beyond_spare * self._penalties[district]
        losses, bought = sums(self.offer.part_column[parts], merit, len(self.chosen)), self._droppable()
        if len(self._poles):
            losses += self._in_stretches @ (self._penalties[len(self._lacking) :] * (self._poles <= 1))
        return bought, losses[bought]

    def _toggle(self, column: int | np.integer) -> None:
        first, after = self._first_part[column : column + 2]
        is_in, rows = self.chosen[column], self._in_stretches
        sign, change = (-1, self._parts.loss) if is_in else (1, self._parts.gain)
        self._lacking[self.offer.part_district[first:after]] -= sign * change[first:after]
        self._lacking[-1] = 0
        self._parts.toggle(list(range(first, after)))
        self._poles[rows.indices[rows.indptr[column] : rows.indptr[column + 1]]] += sign
        self.chosen[column] = not is_in
        self._spent = self.offer.prices[:, self.chosen].sum(axis=1)
        self._touched.append(int(column))

    def _weigh(self, rates: Floats) -> Floats:
        """[column]: one price that stands for both. It is tiny, and not 0, where a column is free."""
        return np.maximum(rates @ self.offer.prices, 1e-100)
