"""Counts of units that know what one more or one fewer would be expected to add or lose."""

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, count_up, kernel, sums
from rsugis.solver.rotation.chances import miss_chances
from rsugis.solver.rotation.reach import SITE_ENTRIES_FOR_ONE, Columns, Reach

_NEGLIGIBLE = 1e-11  # of all demand: above the rounding error that the running sums gather
_CALL_WORK = 10_000  # what a call costs beside its loops, in array entries


class Fitting:
    """A count for each column, starting with `counts` or else with the least."""

    def __init__(self, reach: Reach, columns: Columns, counts: Ints | None = None) -> None:
        self.reach, self.columns, self._sites = reach, columns, columns.sites
        self.counts = (columns.least if counts is None else counts).copy()
        self._total = float(reach.weight.sum())
        self.negligible = _NEGLIGIBLE * self._total
        self.per_cost = 1 / np.maximum(columns.costs, 1e-100)  # [column]; huge where it is free
        self.work = 0  # all that it has done, in entries of the reach
        groups, terms = len(reach.group_start) - 1, len(reach.term_fleet)
        covered = reach.site_groups.take(np.flatnonzero(self.counts[: self._sites])).items
        self._poles = np.bincount(covered, minlength=groups)  # [group]: the chosen sites that cover it
        self.left = np.zeros(groups)  # [group]: the weight that the fleets are expected to miss
        self._stake = np.zeros(terms)  # [term]: the weight that all but its own fleet are expected to miss
        self._miss = np.ones((3, terms))  # its chance to miss: with a vehicle fewer, as it is, with one more
        for fleet in range(len(columns.vehicles)):
            self._set_chances(fleet)
        self._enter(np.arange(len(reach.weight), dtype=np.int32), 1.0)

    @property
    def covered(self) -> float:
        """The demand that is expected to be covered."""
        return max(0.0, self._total - float(self.left[self._poles == 0].sum()))

    @property
    def spent(self) -> float:
        return self.columns.spent(self.counts)

    def chances_left(self) -> Floats:
        """Return `[element]`: the chance that no unit covers it."""
        with np.errstate(divide="ignore"):
            missed = np.exp(self.reach.element_terms.sums(np.log(self._miss[1])))
        return missed * (self._poles == 0)[self.reach.group]

    def gains(self) -> Floats:
        """Return `[column]`: what one more unit would add."""
        self.work += _CALL_WORK + len(self.reach.site_groups.items) // SITE_ENTRIES_FOR_ONE
        by_site = self.reach.site_groups.sums(self.left * (self._poles == 0))
        return np.concatenate([by_site, self._by_fleet(self._miss[1] - self._miss[2])])

    def losses(self) -> Floats:
        """Return `[column]`: what one unit fewer would lose."""
        by_site, chosen = np.zeros(self._sites), np.flatnonzero(self.counts[: self._sites])
        by_site[chosen] = self.reach.site_groups.take(chosen).sums(self.left * (self._poles == 1))
        return np.concatenate([by_site, self._by_fleet(self._miss[0] - self._miss[1])])

    def set(self, column: int, count: int) -> None:
        """Change one column's count."""
        reach, change = self.reach, count - self.counts[column]
        if not change:
            return
        self.counts[column] = count
        if column < self._sites:
            groups = self._groups(column)
            turning = groups[self._poles[groups] == (change < 0)]
            group, nth = count_up(reach.group_start[turning + 1] - reach.group_start[turning])
            elements = (reach.group_start[turning][group] + nth).astype(np.int32)
            self._enter(elements, -1.0)
            self._poles[groups] += change
        else:
            fleet, (start, items) = column - self._sites, reach.fleet_elements
            elements = items[start[fleet] : start[fleet + 1]]
            self._enter(elements, -1.0)
            self._set_chances(fleet)
        self._enter(elements, 1.0)

    def choose(self, counts: Ints) -> None:
        """Make the counts equal to these."""
        for column in np.flatnonzero(counts != self.counts):
            self.set(int(column), counts[column])

    def best_to_add(self, allowed: Flags) -> int:
        """Return the allowed column with the best gain for money, or -1 if none gains."""
        merit = self._merits(allowed)
        return int(merit.argmax()) if merit.any() else -1

    def fill(
        self,
        money: float,
        *,
        slack: float = 0.0,
        barred: Flags | int | slice = slice(0),
        until: float = np.inf,
    ) -> None:
        """Add the best gain for money that fits, until none does or `until` is covered.

        With some `slack` it is quicker: all that is within that share of the best is added in one round.
        """
        costs, most = self.columns.costs, self.columns.most
        while self.covered < until:
            allowed = (self.counts < most) & (costs <= money - self.spent)
            allowed[barred] = False
            merit = self._merits(allowed)
            if not merit.any():
                return
            floor = merit.max() * (1 - slack)
            best, *others = sorted(np.flatnonzero(merit >= floor).tolist(), key=lambda column: -merit[column])
            self._add_while_worth(best, floor, money, until, at_least=1)
            for column in others if slack else ():
                self._add_while_worth(column, floor, money, until)

    def drop_weakest(self, *, barred: Flags | int | slice = slice(0)) -> bool:
        """Drop the unit with the least loss for money. Say whether there was one that frees any."""
        allowed = (self.counts > self.columns.least) & (self.columns.costs > 0)
        allowed[barred] = False
        if not allowed.any():
            return False
        column = int(np.where(allowed, self.losses() * self.per_cost, np.inf).argmin())
        self.set(column, self.counts[column] - 1)
        return True

    def shed(self, money: float, *, barred: Flags | int | slice = slice(0)) -> bool:
        """Drop the weakest units until the counts fit, and say whether they do."""
        while self.spent > money and self.drop_weakest(barred=barred):
            pass
        return self.spent <= money

    def prune(self) -> None:
        """Drop, dearest first, the units that add nothing."""
        while (idle := (self.counts > self.columns.least) & (self.losses() <= self.negligible)).any():
            column = int(np.where(idle, self.columns.costs, -1).argmax())
            self.set(column, self.counts[column] - 1)

    def _merits(self, allowed: Flags) -> Floats:
        gains = self.gains()
        return np.where(allowed & (gains > self.negligible), gains * self.per_cost, 0.0)

    def _add_while_worth(
        self, column: int, floor: float, money: float, until: float, at_least: int = 0
    ) -> None:
        """Add units to a column for as long as they fit, are needed, and gain more for money than `floor`."""
        count, cost, added = self.counts[column], self.columns.costs[column], 0
        left, wanted = money - self.spent, until - self.covered
        while count + added < self.columns.most[column] and cost * (added + 1) <= left and wanted > 0:
            if column < self._sites:
                groups = self._groups(column)
                gain = self.left[groups] @ (self._poles[groups] == 0)
            else:
                terms, chances = self._chances(column - self._sites, count + added + np.arange(2))
                gain = self._stake[terms] @ (chances[0] - chances[1])
            if added >= at_least and (gain <= self.negligible or gain * self.per_cost[column] <= floor):
                break
            added, wanted = added + 1, wanted - gain
        self.set(column, count + added)

    def _groups(self, site: int) -> Ints:
        start, groups = self.reach.site_groups
        return groups[start[site] : start[site + 1]]

    def _by_fleet(self, change: Floats) -> Floats:
        return sums(self.reach.term_fleet, self._stake * change, len(self.columns.vehicles))

    def _chances(self, fleet: int, counts: Ints) -> tuple[slice, Floats]:
        first, after = self.reach.term_start[fleet : fleet + 2]
        return slice(first, after), miss_chances(self.columns.vehicles[fleet], counts, after - first)[:, 1:]

    def _set_chances(self, fleet: int) -> None:
        count = self.counts[self._sites + fleet]
        terms, chances = self._chances(fleet, np.array([max(count - 1, 0), count, count + 1]))
        self._miss[:, terms] = chances

    def _enter(self, elements: Ints, sign: float) -> None:
        terms_each = len(self.reach.element_terms.items) / max(len(self.reach.weight), 1)
        self.work += _CALL_WORK + int(len(elements) * (1 + terms_each))
        _enter(self.reach, elements, sign, self._miss[1], self._poles, self.left, self._stake)


@kernel
def _enter(
    reach: Reach, elements: Ints, sign: float, miss: Floats, poles: Ints, left: Floats, stake: Floats
) -> None:
    """Add these elements to the sums `left` and `stake`, or with a `sign` of -1 take them out."""
    start, terms = reach.element_terms
    weight, group_of = reach.weight, reach.group
    for element in elements:
        own = range(np.uint64(start[element]), np.uint64(start[element + 1]))
        missed, certain = sign * weight[element], 0  # by the fleets that can miss it; how many cannot
        for at in own:
            chance = miss[np.uint32(terms[at])]
            missed, certain = missed * (chance if chance > 0 else 1.0), certain + (chance == 0)
        if certain == 0:
            left[group_of[element]] += missed
        if certain < 2 and poles[group_of[element]] == 0:
            for at in own:
                term = np.uint32(terms[at])
                if certain == 0:
                    stake[term] += missed / miss[term]
                elif miss[term] == 0:
                    stake[term] += missed
