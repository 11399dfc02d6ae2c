"""A choice of units that knows what each one would add or lose, and the moves of the local search on it.

Adding or dropping a unit updates only the columns that overlap it. There are two kernels for that:

- *Holders,* where nothing rotates. Each element keeps the number of chosen units that cover it, and the XOR
  of their indices. Where the number is 1 the XOR is that one unit, whose loss must then change.
- *Chances,* under rotation. Each term keeps the weight at stake there: what all other fleets and the poles
  are expected to miss. It could do the work of the first, but takes several times as long.

A *chain* forces a unit in or out, drops the weakest until the budgets hold, and fills up again. If that is no
better it forces in a further unit, and so on; a chain that fails is undone from its log. Every chain keeps
the budgets, but may fall short of a floor, at a penalty that grows while it does. A choice's *merit* is what
it covers, less its penalties.

All this is in one file because a compiled function may call only those in its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, kernel, subroutine, sums
from rsugis.solver.elements import Elements
from rsugis.solver.subproblem import Subproblem

DROP_ANY, ADD_ANY = -1, -2  # moves that choose their own columns, at random

# Columns lie in runs, each with a cap on its best gain for money. The search for the best column skips a run
# whose cap is too low. A gain that rises lifts the cap, and the next search resets it.
_RUN_LENGTH = 64
_CHAIN_LENGTH = 3
_NEGLIGIBLE = 1e-11  # of all demand: above the rounding error that the running sums gather
_RAISE, _EASE, _MOST_EASED, _MOST_RAISED = 1.04, 0.92, 0.05, 1e6  # of the penalties, after each chain
_FIRST_OF_ALL = 30  # times the first penalties, for a start that puts the floors before coverage
# A random drop is made, with these chances: where most is lacking; with another; and that in the same region.
_FOCUS, _DROP_ANOTHER, _SAME_REGION = 0.4, 0.4, 0.7
_HASTE = 8  # in haste, a fleet grows by this fraction of its count at a time
# Numba compiles a function afresh for each literal number that it is called with, but not for these.
_ZERO, _ONE = cast(int, np.int64(0)), cast(int, np.int64(1))
_NO = cast(bool, np.False_)
_Row = int | np.int64
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _inlined(function: _Function) -> _Function:
    """Like `subroutine`, but compiled into its callers: a call would take longer than the work in it."""
    helper = subroutine(function)
    cast(Any, helper).targetoptions["forceinline"] = True
    return helper


class Guide(NamedTuple):
    """What the search takes things to be worth."""

    rates: Floats  # [budget]: the weight of each price, in ranking columns by gain for money
    unit: float = 1.0  # about the demand that a plan's last unit covers; it sets the first penalties
    worth: float = 1.0  # of covered demand: 1, or 0 to seek only to meet the floors


class _Holders(NamedTuple):
    number: Ints  # int32
    xor: Ints  # int32


class _Parts(NamedTuple):
    """See `Subproblem.parts`. The kernels work on these."""

    start: Ints  # [column + 1]
    region: Ints  # [part]
    gain: Floats  # [part]: what one more unit would add there
    loss: Floats  # what one fewer would lose
    run_cap: Floats  # [run]


class _Chances(NamedTuple):
    """Empty where nothing rotates. A *term* here is a part of a fleet."""

    vehicles: Ints  # [fleet]
    duties: Ints  # [term]
    miss: Floats  # [3, term]: its chance to miss with a vehicle fewer, as it is, and with one more
    stake: Floats  # [term]
    change: Floats  # [group]: in its unpassed weight, while a fleet's count changes
    by_duties: Floats  # [3, duties]: for notes


class _Accounts(NamedTuple):
    """Totals are arrays of one number, so that compiled code can change them."""

    counts: Ints  # [column]
    most: Ints
    moved: Ints  # [column]: its change in the chain in hand, which does not turn back
    prices: Floats  # [column, budget]
    per_cost: Floats  # [column]: 1 / its prices, weighed together; huge where it is free
    run_cheapest: Floats  # [run, budget]
    money: Floats  # [budget]
    left: Floats
    spent: Floats  # of the first budget
    members: Ints  # the columns that have a unit, in its first `member_count` places
    member_count: Ints
    log: Ints  # the column of each step
    covered_log: Floats  # and what was then covered
    logged: Ints
    work_left: Ints  # for changes to fleets


class _Floors(NamedTuple):
    """The regions, and then the quotas."""

    quotas: Lists  # [column] -> floors
    lacking: Floats  # [floor]; below 0 where there is some to spare
    penalty: Floats  # for each unit that it lacks
    first_penalty: Floats
    best_counts: Ints  # [column]: the best choice so far that met them all
    best_covered: Floats


class _State(NamedTuple):
    passing: _Holders  # [element]: among the chosen vehicles, where nothing rotates
    fixed: _Holders  # [group]: among the chosen sites and stays
    unpassed: Floats  # [group]: its weight that the chosen vehicles are expected to miss
    covered: Floats  # one number
    negligible: float
    worth: float
    has_floors: bool
    parts: _Parts
    chances: _Chances
    accounts: _Accounts
    floors: _Floors


class Selection:
    """The units of a subproblem that are chosen so far.

    Args:
        subproblem: The columns, elements and rows.
        money: `[budget]`, for all the chosen units.
        counts: `[column]`, those to start with, whatever they cost.
        guide: By default, each budget counts as much as any other.

    Attributes:
        counts: `[column]`. It is kept up to date in place.
        negligible: A gain or a loss up to this is rounding error.
    """

    def __init__(
        self, subproblem: Subproblem, money: Floats, counts: Ints | None = None, guide: Guide | None = None
    ) -> None:
        rows, (elements, column, region, duties) = subproblem.rows, subproblem.parts
        guide = guide or Guide(even_rates(rows.prices, money))
        self.subproblem, self.money, self._elements, self._part_column = subproblem, money, elements, column
        self.counts = np.zeros_like(subproblem.most) if counts is None else counts.astype(np.int64)
        self.costs = guide.rates @ rows.prices
        self.negligible = _NEGLIGIBLE * float(elements.weight.sum())
        columns, groups, runs = (
            len(self.counts),
            len(elements.region),
            np.arange(0, len(self.counts), _RUN_LENGTH),
        )
        prices, steps = np.ascontiguousarray(rows.prices.T), 2 * int(subproblem.most.sum()) + 1
        vehicles, duties = (subproblem.fleets.vehicles, duties) if subproblem.fleets else (duties[:0],) * 2
        self._state = _State(
            passing=_Holders(*np.zeros((2, len(elements.weight)), np.int32)),
            fixed=_Holders(*np.zeros((2, groups), np.int32)),
            unpassed=np.zeros(groups),
            covered=np.array([subproblem.covered]),
            negligible=self.negligible,
            worth=guide.worth,
            has_floors=not rows.are_met,
            parts=_Parts(
                np.searchsorted(column, np.arange(columns + 1)), region, np.zeros(len(column)),
                np.zeros(len(column)), np.full(max(columns, len(column)) // _RUN_LENGTH + 1, np.inf),
            ),
            chances=_Chances(
                vehicles, duties, np.ones((3, len(duties))), np.zeros(len(duties)), np.zeros(groups),
                np.ones((3, duties.max(initial=0) + 1)),
            ),
            accounts=_Accounts(
                self.counts, subproblem.most.copy(), np.zeros(columns, np.int64), prices,
                1 / np.maximum(self.costs, 1e-100), np.minimum.reduceat(prices, runs) if columns else prices,
                money.copy(), money.copy(), np.zeros(1), np.zeros(columns, np.int64), np.zeros(1, np.int64),
                np.empty(steps, np.int64), np.empty(steps), np.zeros(1, np.int64), np.zeros(1, np.int64),
            ),
            floors=_floors_of(subproblem, guide.unit),
        )  # fmt: skip
        _count(elements, self._state, self.counts[column] > 0)

    @property
    def covered(self) -> float:
        """The demand that is expected to be covered, with what the subproblem had bought."""
        return float(self._state.covered[0])

    @property
    def spent(self) -> float:
        """What the chosen units take from the first budget."""
        return float(self._state.accounts.spent[0])

    @property
    def keeps_rows(self) -> bool:
        return bool((self._state.accounts.left >= 0).all() and (self._state.floors.lacking <= 0).all())

    def gains(self) -> Floats:
        """Return `[column]`: the demand that one more unit would add."""
        return self._by_column(self._state.parts.gain) * (self.counts < self.subproblem.most)

    def losses(self) -> Floats:
        """Return `[column]`: the demand that one unit fewer would lose."""
        return self._by_column(self._state.parts.loss)

    def _by_column(self, amounts: Floats) -> Floats:
        return sums(self._part_column, amounts, len(self.counts))

    def set(self, column: int | np.integer, count: int | np.integer) -> None:
        _change(self._elements, self._state, int(column), int(count - self.counts[column]))
        self._close_log()

    def choose(self, counts: Ints) -> None:
        """Make the counts equal to these."""
        for column in np.flatnonzero(counts != self.counts):
            self.set(column, counts[column])

    def set_money(self, money: Floats) -> None:
        accounts, self.money = self._state.accounts, money
        accounts.money[:], accounts.left[:] = money, money - self.counts @ accounts.prices
        self._state.floors.best_covered[0] = -np.inf

    def fill(
        self, *, spend: float = np.inf, cover: float = np.inf, most: Ints | None = None, haste: bool = False
    ) -> tuple[Ints, Floats]:
        """Drop the weakest units until the budgets hold. Then add the best merit for money, while any fits.

        Args:
            spend: Stop once more than this is spent.
            cover: Stop once this much is covered.
            most: `[column]`, counts not to pass.
            haste: Add several vehicles of a large fleet in one step.

        Returns:
            The column of each step, and what was then covered.
        """
        accounts = self._state.accounts
        accounts.most[:] = self.subproblem.most if most is None else most
        _balance(self._elements, self._state, float(spend), float(cover), haste, False)
        accounts.most[:], steps = self.subproblem.most, self._close_log()
        return accounts.log[:steps].copy(), accounts.covered_log[:steps].copy()

    def repair(self) -> None:
        """Add what the floors lack, drop what least serves them until the budgets hold, and fill up."""
        floors = self._state.floors
        floors.penalty[:] = _FIRST_OF_ALL * floors.first_penalty
        _balance(self._elements, self._state, np.inf, np.inf, False, True)
        self._close_log()
        self.fill(spend=-1)
        self.fill(haste=True)
        floors.penalty[:] = floors.first_penalty

    def _close_log(self) -> int:
        """Let the columns that have moved move back. Returns the number of steps."""
        accounts = self._state.accounts
        steps, accounts.logged[0] = int(accounts.logged[0]), 0
        accounts.moved[accounts.log[:steps]] = 0
        return steps

    def improve(self, moves: Ints, allowed_losses: Floats | None = None, *, work: int = 2**62) -> None:
        """Start a chain with each move, a column or `DROP_ANY` or `ADD_ANY`, and keep those that gain merit.

        Args:
            moves: A column's move adds a unit, or drops one if it can add none.
            allowed_losses: `[move]`, the merit that its chain may lose and still be kept.
            work: Stop once changes to fleets have taken this many array entries.
        """
        self._state.accounts.work_left[0] = work
        losses = np.zeros(len(moves)) if allowed_losses is None else allowed_losses
        _improve(self._elements, self._state, moves, losses, int(moves.sum()) % 2**31)

    def return_to_best(self) -> None:
        """Go back to the best choice met on the way that kept every row, if there was one."""
        floors = self._state.floors
        if floors.best_covered[0] > -np.inf:
            self.choose(floors.best_counts)

    def prune(self) -> None:
        """Drop the units whose loss would change nothing that counts: first, the worst value for money."""
        bought = np.flatnonzero(self.counts)
        losses = np.maximum(self.losses()[bought], self.negligible)
        for column in bought[np.argsort(-self.costs[bought] / (losses + 1e-100), kind="stable")]:
            while self.counts[column] and not self._is_needed(column):
                self.set(column, self.counts[column] - 1)

    def _is_needed(self, column: int) -> bool:
        parts, floors, worth = self._state.parts, self._state.floors, self._state.worth
        for_floors, in_all = (_loss_of_merit(parts, floors, column, each) for each in (0.0, worth))
        return for_floors > 0 or in_all > self.negligible


def even_rates(prices: Floats, money: Floats) -> Floats:
    """Weigh each budget's prices by how much of it they take. One budget alone has a weight of 1."""
    if len(money) == 1:
        return np.ones(1)
    dearest = prices.max(axis=1, initial=1e-100)
    return 1 / np.where(np.isfinite(money), np.maximum(money, dearest), 1e6 * dearest)


def _floors_of(subproblem: Subproblem, unit: float) -> _Floors:
    """To begin with, what takes one unit to mend is charged as one unit."""
    rows = subproblem.rows
    lacking = np.append(rows.demand_lacking, rows.units_lacking)
    one_unit = np.ones(len(lacking))
    if (rows.demand_lacking > 0).any():
        one_unit[: len(rows.demand_lacking)] = np.minimum(rows.demand_lacking, subproblem.largest_by_region)
    penalty = np.divide(unit, one_unit, out=np.zeros(len(lacking)), where=(lacking > 0) & (one_unit > 0))
    quotas = Lists(rows.quotas.start, rows.quotas.items + np.int32(len(rows.demand_lacking)))
    lacking[lacking <= 0] = -np.inf
    return _Floors(
        quotas, lacking, penalty, penalty.copy(), np.zeros_like(subproblem.most), np.full(1, -np.inf)
    )


# The two kernels.


@kernel
def _count(elements: Elements, state: _State, chosen: Flags) -> None:
    """Fill a blank state for the `chosen` parts, in one pass: far quicker than a change for each."""
    parts, weight, first_element, counts = (
        state.parts,
        elements.weight,
        elements.group_start,
        state.accounts.counts,
    )
    sites, rotates = len(elements.fixed_groups.start) - 1, len(state.chances.vehicles) > 0
    for column, count in enumerate(counts):
        if count:
            counts[column] = 0
            _pay(state.accounts, state.floors, column, count)
    for fleet in range(len(state.chances.vehicles)):
        _set_misses(state, len(counts) - len(state.chances.vehicles) + fleet, sites)
    for group in range(len(first_element) - 1):
        fixed = _find_holders(state.fixed, elements.group_fixed, group, _ZERO, chosen)
        unpassed = total = 0.0
        for element in range(first_element[group], first_element[group + 1]):
            total += weight[element]
            if rotates:
                unpassed += _enter(elements, state.chances, element, 1.0, fixed == 0)
                continue
            passing = _find_holders(state.passing, elements.element_vehicles, element, sites, chosen)
            if passing == 0:
                unpassed += weight[element]
            if fixed == 0 and passing == 1:
                parts.loss[state.passing.xor[element]] += weight[element]
            elif fixed == 0 and passing == 0:
                _add_gain(parts, elements.element_vehicles, element, sites, weight[element])
        state.unpassed[group] = unpassed
        _cover(state, elements.region[group], total - (0.0 if fixed else unpassed))
        if fixed == 1:
            parts.loss[state.fixed.xor[group]] += unpassed
        elif fixed == 0:
            _add_gain(parts, elements.group_fixed, group, _ZERO, unpassed)
    _value_terms(parts, state.chances, sites)


@kernel
def _change(elements: Elements, state: _State, column: int, change: int) -> None:
    """Add so many units to a column, and log it. In all that this calls, `sign` is 1 or -1."""
    parts, accounts, sites = state.parts, state.accounts, len(elements.fixed_groups.start) - 1
    if not change:
        return
    _pay(state.accounts, state.floors, column, change)
    parts.run_cap[column // _RUN_LENGTH] = np.inf
    if column >= len(state.accounts.counts) - len(state.chances.vehicles):
        _refit(elements, state, column)
    else:
        for part in range(parts.start[column], parts.start[column + 1]):
            if part < sites:
                alone = _toggle_site(elements, state, part, change)
            else:
                alone = _toggle_vehicle(elements, state, part, change)
            _cover(state, parts.region[part], change * alone)
            parts.loss[part] = alone if change > 0 else 0.0
    _value_terms(parts, state.chances, sites)
    accounts.moved[column] += change
    accounts.log[accounts.logged[0]], accounts.covered_log[accounts.logged[0]] = column, state.covered[0]
    accounts.logged[0] += 1


@subroutine
def _pay(accounts: _Accounts, floors: _Floors, column: int, change: int) -> None:
    """Enter a change of count in the budgets, the quotas and the list of members."""
    quotas = floors.quotas
    for budget in range(len(accounts.left)):
        accounts.left[budget] -= change * accounts.prices[column, budget]
    accounts.spent[0] += change * accounts.prices[column, 0]
    for at in range(quotas.start[column], quotas.start[column + 1]):
        floors.lacking[quotas.items[at]] -= change
    members, count = accounts.members, accounts.member_count[0]
    if accounts.counts[column] == 0:
        members[count], accounts.member_count[0] = column, count + 1
    accounts.counts[column] += change
    if accounts.counts[column] == 0:
        at = count - 1
        while members[at] != column:
            at -= 1
        members[at], accounts.member_count[0] = members[count - 1], count - 1


@_inlined
def _cover(state: _State, region: int, amount: float) -> None:
    state.covered[0] += amount
    state.floors.lacking[region] -= amount


@_inlined
def _find_holders(holders: _Holders, covering: Lists, row: int, first_part: int, chosen: Flags) -> int:
    """Note the chosen among the parts in one row of `covering`, and return their number."""
    number = xor = 0
    for at in range(np.uint64(covering.start[row]), np.uint64(covering.start[row + 1])):
        part = first_part + covering.items[at]
        number, xor = number + chosen[part], xor ^ (part * chosen[part])
    holders.number[row], holders.xor[row] = number, xor
    return number


@_inlined
def _change_holders(holders: _Holders, row: _Row, part: int, sign: int) -> tuple[int, int]:
    """Add or drop a holder. Returns how many others there are, and which it is if there is one."""
    number, xor = holders.number[row], holders.xor[row]
    holders.number[row], holders.xor[row] = number + sign, xor ^ part
    return number - (sign < 0), xor ^ (part if sign < 0 else 0)


@_inlined
def _add_gain(parts: _Parts, covering: Lists, row: _Row, first_part: int, amount: float) -> None:
    """Change the gain of each part in one row of `covering`, which counts from `first_part`."""
    for at in range(np.uint64(covering.start[row]), np.uint64(covering.start[row + 1])):
        part = np.uint32(first_part + covering.items[at])
        parts.gain[part] += amount
        if amount > 0:
            parts.run_cap[part // np.uint32(_RUN_LENGTH)] = np.inf


@subroutine
def _toggle_site(elements: Elements, state: _State, part: int, sign: int) -> float:
    """Update the groups of a site or a stay. Returns the weight that it alone covers."""
    (start, groups), first_element = elements.fixed_groups, elements.group_start
    parts, passing, weight = state.parts, state.passing, elements.weight
    sites, rotates, alone = len(start) - 1, len(state.chances.vehicles) > 0, 0.0
    for at in range(start[part], start[part + 1]):
        group = np.int64(groups[at])
        (others, other), unpassed = _change_holders(state.fixed, group, part, sign), state.unpassed[group]
        if others == 1:
            parts.loss[other] -= sign * unpassed
        elif others == 0:
            alone += unpassed
            _add_gain(parts, elements.group_fixed, group, _ZERO, -sign * unpassed)
            for element in range(first_element[group] + 1, first_element[group + 1]):
                if rotates:
                    _enter(elements, state.chances, element, -1.0 * sign, others == 0)
                elif passing.number[element] == 1:
                    parts.loss[passing.xor[element]] -= sign * weight[element]
                elif passing.number[element] == 0:
                    _add_gain(parts, elements.element_vehicles, element, sites, -sign * weight[element])
    return alone


@subroutine
def _toggle_vehicle(elements: Elements, state: _State, part: int, sign: int) -> float:
    """Update a pinned vehicle's elements, group by group. Returns the weight that it alone covers."""
    (start, own), group_of = elements.vehicle_elements, elements.group
    parts, fixed, weight = state.parts, state.fixed, elements.weight
    sites, alone = len(elements.fixed_groups.start) - 1, 0.0
    at, end = start[part - sites], start[part - sites + 1]
    while at < end:
        group, only_it_passes = np.int64(group_of[own[at]]), 0.0
        while at < end and group_of[own[at]] == group:
            element, at = np.int64(own[at]), at + 1
            others, other = _change_holders(state.passing, element, part, sign)
            if others == 0:
                only_it_passes += weight[element]
            if fixed.number[group] == 0 and others == 1:
                parts.loss[other] -= sign * weight[element]
            elif fixed.number[group] == 0 and others == 0:
                _add_gain(parts, elements.element_vehicles, element, sites, -sign * weight[element])
        state.unpassed[group] -= sign * only_it_passes
        if fixed.number[group] == 1:
            parts.loss[fixed.xor[group]] -= sign * only_it_passes
        elif fixed.number[group] == 0:
            alone += only_it_passes
            _add_gain(parts, elements.group_fixed, group, _ZERO, -sign * only_it_passes)
    return alone


@subroutine
def _refit(elements: Elements, state: _State, column: int) -> None:
    """Take a fleet's elements out of the sums, and put them back with the chances of its new count."""
    parts, chances, fixed, sites = (
        state.parts,
        state.chances,
        state.fixed,
        len(elements.fixed_groups.start) - 1,
    )
    start, items = elements.vehicle_elements
    own = items[start[parts.start[column] - sites] : start[parts.start[column + 1] - sites]]
    for sign in (-1.0, 1.0):
        for element in own:
            group = elements.group[element]
            chances.change[group] += _enter(
                elements, chances, np.int64(element), sign, fixed.number[group] == 0
            )
        _set_misses(state, column, sites)
    state.accounts.work_left[0] -= 4 * len(own)
    for element in own:
        group = np.int64(elements.group[element])
        change = chances.change[group]
        if change:
            state.unpassed[group], chances.change[group] = state.unpassed[group] + change, 0.0
            if fixed.number[group] == 1:
                parts.loss[fixed.xor[group]] += change
            elif fixed.number[group] == 0:
                _cover(state, elements.region[group], -change)
                _add_gain(parts, elements.group_fixed, group, _ZERO, change)


@_inlined
def _enter(elements: Elements, chances: _Chances, element: _Row, sign: float, is_open: bool) -> float:
    """Return what the fleets miss of an element, times `sign`. If it `is_open`, add to their stakes."""
    (start, terms), miss = elements.element_vehicles, chances.miss[1]
    own = range(np.uint64(start[element]), np.uint64(start[element + 1]))
    missed, certain = sign * elements.weight[element], 0  # by the fleets that can miss it; how many cannot
    for at in own:
        chance = miss[np.uint32(terms[at])]
        missed, certain = missed * (chance if chance > 0 else 1.0), certain + (chance == 0)
    if certain < 2 and is_open:
        for at in own:
            term = np.uint32(terms[at])
            if certain == 0:
                chances.stake[term] += missed / miss[term]
            elif miss[term] == 0:
                chances.stake[term] += missed
    return 0.0 if certain else missed


@subroutine
def _set_misses(state: _State, column: int, sites: int) -> None:
    """Give a fleet's terms their chances to miss, as in `Fleets.misses`."""
    chances, counts, start = state.chances, state.accounts.counts, state.parts.start
    vehicles = chances.vehicles[column - len(counts)]
    for row in range(3):
        fitted, by_duties = max(counts[column] + row - 1, 0), chances.by_duties[row]
        for dealt in range(len(by_duties) - 1):
            chance = max(vehicles - fitted - dealt, 0) / max(vehicles - dealt, 1) if fitted else 1.0
            by_duties[dealt + 1] = by_duties[dealt] * chance
        for term in range(start[column] - sites, start[column + 1] - sites):
            chances.miss[row, term] = by_duties[chances.duties[term]]


@subroutine
def _value_terms(parts: _Parts, chances: _Chances, sites: int) -> None:
    miss, stake = chances.miss, chances.stake
    for term in range(len(stake)):
        parts.gain[sites + term] = stake[term] * (miss[1, term] - miss[2, term])
        parts.loss[sites + term] = stake[term] * (miss[0, term] - miss[1, term])


# The moves.


@_inlined
def _merit_of(parts: _Parts, floors: _Floors, column: int, sign: int, worth: float) -> float:
    """Return the merit that one more unit would add or, with a `sign` of -1, that one fewer would lose."""
    quotas, lacking, penalty, _, _, _ = floors
    amounts, after, merit, amount = parts.gain if sign > 0 else parts.loss, parts.start[column + 1], 0.0, 0.0
    for part in range(parts.start[column], after):
        region, amount = parts.region[part], amount + amounts[part]
        if part + 1 == after or parts.region[part + 1] != region:
            needed = min(amount, lacking[region]) if sign > 0 else amount + min(lacking[region], 0.0)
            merit, amount = merit + worth * amount + penalty[region] * max(needed, 0.0), 0.0
    for at in range(quotas.start[column], quotas.start[column + 1]):
        if lacking[quotas.items[at]] > (0 if sign > 0 else -1):
            merit += penalty[quotas.items[at]]
    return merit


@kernel
def _loss_of_merit(parts: _Parts, floors: _Floors, column: int, worth: float) -> float:
    return _merit_of(parts, floors, column, -_ONE, worth)


@_inlined
def _fits(prices: Floats, row: int, money: Floats) -> bool:
    fits = True
    for budget in range(len(money)):
        fits &= prices[row, budget] <= money[budget]
    return fits


@subroutine
def _best_to_add(state: _State, money: Floats, noise: float) -> int:
    """Return the best merit for money among the columns that cost at most `money`, or -1.

    With some `noise`, each figure is first lowered at random by up to that share.
    """
    (_, _, gain, _, run_cap), accounts = state.parts, state.accounts
    is_plain = not (state.has_floors or len(state.chances.vehicles) or noise)  # so a column is one part
    best, best_ratio = -1, 0.0
    for run in range(len(accounts.run_cheapest)):
        if (is_plain and run_cap[run] <= best_ratio) or not _fits(accounts.run_cheapest, run, money):
            continue
        cap = 0.0
        for column in range(run * _RUN_LENGTH, min((run + 1) * _RUN_LENGTH, len(accounts.counts))):
            merit = (
                state.worth * gain[column]
                if is_plain
                else _merit_of(state.parts, state.floors, column, _ONE, state.worth)
            )
            if merit > state.negligible:
                ratio = merit * accounts.per_cost[column]
                cap = max(cap, ratio)
                if noise and ratio > best_ratio:
                    ratio *= 1 - noise * np.random.random()  # noqa: NPY002
                if (
                    ratio > best_ratio
                    and accounts.counts[column] < accounts.most[column]
                    and accounts.moved[column] >= 0
                    and _fits(accounts.prices, column, money)
                ):
                    best, best_ratio = column, ratio
        run_cap[run] = cap
    return best


@subroutine
def _best_to_drop(state: _State) -> int:
    """Return the least loss of merit for money among the columns in an overdrawn budget, or -1."""
    accounts, best, best_ratio = state.accounts, -1, np.inf
    for column in accounts.members[: accounts.member_count[0]]:
        ratio = _merit_of(state.parts, state.floors, column, -_ONE, state.worth) * accounts.per_cost[column]
        if ratio < best_ratio and accounts.moved[column] <= 0:
            for budget in range(len(accounts.left)):
                if accounts.left[budget] < 0 < accounts.prices[column, budget]:
                    best, best_ratio = column, ratio
    return best


@subroutine
def _any_to_drop(parts: _Parts, accounts: _Accounts, region: int) -> int:
    """Draw a column that has a unit to drop, if possible one that serves this region; or return -1."""
    best, best_draw = -1, 0.0
    for column in accounts.members[: accounts.member_count[0]]:
        draw = np.random.random()  # noqa: NPY002
        for part in range(parts.start[column], parts.start[column + 1]):
            if parts.region[part] == region and draw < 1:
                draw += 1
        if draw > best_draw and accounts.moved[column] <= 0:
            best, best_draw = column, draw
    return best


@kernel
def _balance(
    elements: Elements, state: _State, spend: float, cover: float, haste: bool, to_meet: bool
) -> None:
    """Drop the weakest units until the budgets hold, and fill up. Or just add, `to_meet` the floors."""
    accounts = state.accounts
    while not to_meet or max(state.floors.lacking) > 0:
        if min(accounts.left) < 0 and not to_meet:
            column, units = _best_to_drop(state), -1
        elif accounts.spent[0] <= spend and state.covered[0] < cover:
            column, units = _best_to_add(state, accounts.money if to_meet else accounts.left, 0.0), 1
        else:
            return
        if column < 0:
            return
        if haste and units > 0:
            units = min(
                1 + accounts.counts[column] // _HASTE, accounts.most[column] - accounts.counts[column]
            )
            for budget in range(len(accounts.left)):
                while units * accounts.prices[column, budget] > accounts.left[budget]:
                    units -= 1
        _change(elements, state, column, units)


@subroutine
def _penalty(floors: _Floors) -> float:
    total = 0.0
    for floor, lacking in enumerate(floors.lacking):
        total += floors.penalty[floor] * max(lacking, 0.0)
    return total


@subroutine
def _review(floors: _Floors, counts: Ints, covered: float, is_within_budget: bool) -> bool:
    """Adjust the penalties, and remember the best choice that keeps every row. Say whether this one does."""
    is_met = max(floors.lacking) <= 0
    for floor, first in enumerate(floors.first_penalty):
        change = _EASE if is_met else _RAISE if floors.lacking[floor] > 0 else 1.0
        floors.penalty[floor] = min(
            max(floors.penalty[floor] * change, _MOST_EASED * first), _MOST_RAISED * first
        )
    if is_met and is_within_budget and covered > floors.best_covered[0]:
        floors.best_covered[0] = covered
        for column, count in enumerate(counts):
            floors.best_counts[column] = count
    return is_met and is_within_budget


@kernel
def _improve(elements: Elements, state: _State, moves: Ints, allowed_losses: Floats, seed: int) -> None:
    accounts, floors, parts, random = state.accounts, state.floors, state.parts, np.random.random
    np.random.seed(seed)  # noqa: NPY002 (it is numba's own generator, one for each thread)
    for number in range(len(moves) + 1):
        is_kept = state.has_floors and _review(
            floors, accounts.counts, state.covered[0], min(accounts.left) >= 0
        )
        if (is_kept and not state.worth) or number == len(moves) or accounts.work_left[0] < 0:
            return
        to_beat = (
            state.worth * state.covered[0] - _penalty(floors) + state.negligible - allowed_losses[number]
        )
        move, links, is_better = moves[number], 0, False
        region = int(np.argmax(floors.lacking)) if move == DROP_ANY and random() < _FOCUS else -1
        while links < _CHAIN_LENGTH and not is_better:
            if move == DROP_ANY and not links:
                column, change = _any_to_drop(parts, accounts, region), -1
            elif move == ADD_ANY or links:
                column, change = _best_to_add(state, accounts.money, 0.0 if links else random()), 1
            else:
                count, most = accounts.counts[move], accounts.most[move]
                column, change = (
                    move if most else -1,
                    -1 if count == most or (count and random() < 0.5) else 1,
                )
            if column < 0:
                break
            _change(elements, state, column, change)
            if move == DROP_ANY and not links and random() < _DROP_ANOTHER:
                has_parts = parts.start[column] < parts.start[column + 1]
                region = parts.region[parts.start[column]] if has_parts and random() < _SAME_REGION else -1
                continue
            _balance(elements, state, np.inf, np.inf, _NO, _NO)
            if min(accounts.left) < 0:
                break
            links, is_better = links + 1, state.worth * state.covered[0] - _penalty(floors) > to_beat
        for column in accounts.log[: accounts.logged[0]][::-1]:
            _change(elements, state, column, -accounts.moved[column] * (not is_better))
            accounts.moved[column] = 0
        accounts.logged[0] = 0
