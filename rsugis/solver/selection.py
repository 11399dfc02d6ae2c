"""A choice of units that knows what each one would add or lose: greedy and local search.

Adding or dropping a column updates only the columns that overlap it. Three devices make that fast:

- *Holders.* Each element keeps the number of chosen columns that cover it, and the XOR of their indices.
  Where the number is 1 the XOR is that one column, whose loss must then change; no list is needed.
- *Runs.* Columns lie in runs of 64, each with a cap on its best gain for money. The search for the best
  column skips a run whose cap is too low. A gain that rises lifts the cap, and the next search resets it.
- *Chains.* The local search toggles a column, drops the weakest until the budgets hold, and fills up again.
  If that is no better it forces in a further column, and so on; a chain that fails is undone from its log.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, Lists, kernel, subroutine
from rsugis.solver.elements import Elements

_RUN_LENGTH = 64
_CHAIN_LENGTH = 3
_NEGLIGIBLE = 1e-11  # of all demand: above the rounding error that the running sums gather
# Numba compiles a function afresh for each literal number that it is called with, but not for these.
_ZERO, _ONE = cast(int, np.int64(0)), cast(int, np.int64(1))
_Row = int | np.int64
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _inlined(function: _Function) -> _Function:
    """Like `subroutine`, but compiled into its callers: a call would take longer than the work in it."""
    helper = subroutine(function)
    cast(Any, helper).targetoptions["forceinline"] = True
    return helper


class _Holders(NamedTuple):
    number: Ints  # int32
    xor: Ints  # int32


class _Columns(NamedTuple):
    gain: Floats  # [column]: what it would add
    loss: Floats  # what only it covers
    chosen: Flags
    barred: Flags  # not to be added or dropped
    run_cap: Floats  # [run]


class _Accounts(NamedTuple):
    """Totals are arrays of one number, so that compiled code can change them."""

    cost: Floats  # [column]
    per_cost: Floats  # 1 / cost, and huge where it is free
    budget_of: Ints  # int32: what it is paid from
    run_cheapest: Floats  # [run]
    left: Floats  # [budget]
    spent: Floats  # of the main budget
    members: Ints  # the chosen columns, in its first `member_count` places
    member_count: Ints


class _State(NamedTuple):
    passing: _Holders  # [element]: among the chosen vehicles
    fixed: _Holders  # [group]: among the chosen sites and stays
    unpassed: Floats  # [group]: its weight that no chosen vehicle covers
    covered: Floats  # one number
    negligible: float
    columns: _Columns
    accounts: _Accounts


class Selection:
    """The columns of `elements` that are chosen so far.

    Args:
        elements: The demand, and the columns that cover it.
        costs: `[column]`.
        forced: `[column]`, those that are always chosen.
        chosen: `[column]`, those to start with.
        budgets: Each column's budget, and the amounts in budgets 1 and up. By default all are paid from the
            main budget, which is number 0.

    Attributes:
        chosen: `[column]`. It is kept up to date in place, as are the next two.
        gain: `[column]`, the demand that it would add.
        loss: `[column]`, the demand that only it covers.
        negligible: A gain or a loss up to this is rounding error.
    """

    def __init__(
        self,
        elements: Elements,
        costs: Floats,
        forced: Flags,
        chosen: Flags | None = None,
        *,
        budgets: tuple[Ints, Floats] | None = None,
    ) -> None:
        groups, count = len(elements.group_start) - 1, len(costs)
        runs = np.arange(0, count, _RUN_LENGTH)
        budget_of, amounts = budgets or (np.zeros(count), np.empty(0))
        self.elements, self._limits, self.costs = elements, np.append(0.0, amounts), costs
        self.chosen = forced.copy() if chosen is None else forced | chosen
        self.gain, self.loss, self._barred = np.zeros(count), np.zeros(count), forced.copy()
        self.negligible = _NEGLIGIBLE * float(elements.weight.sum())
        self._state = _State(
            passing=_Holders(*np.zeros((2, len(elements.weight)), np.int32)),
            fixed=_Holders(*np.zeros((2, groups), np.int32)),
            unpassed=np.zeros(groups),
            covered=np.zeros(1),
            negligible=self.negligible,
            columns=_Columns(self.gain, self.loss, self.chosen, self._barred, np.full(len(runs), np.inf)),
            accounts=_Accounts(
                cost=costs,
                per_cost=1 / np.maximum(costs, 1e-100),
                budget_of=budget_of.astype(np.int32),
                run_cheapest=np.minimum.reduceat(costs, runs) if count else costs,
                left=self._limits.copy(),
                spent=np.zeros(1),
                members=np.zeros(count, np.int64),
                member_count=np.zeros(1, np.int64),
            ),
        )
        _count(elements, self._state)

    @property
    def covered(self) -> float:
        """The demand that the chosen columns cover."""
        return float(self._state.covered[0])

    @property
    def spent(self) -> float:
        """What they take from the main budget."""
        return float(self._state.accounts.spent[0])

    @property
    def bought(self) -> Ints:
        """The chosen columns that are not forced."""
        return np.flatnonzero(self.chosen & ~self._barred)

    def toggle(self, columns: Ints | list[int]) -> None:
        """Add each of these columns that is out, and drop each that is in."""
        for column in columns:
            _toggle(self.elements, self._state, int(column))

    def choose(self, chosen: Flags) -> None:
        """Make the choice equal to `chosen`, forced columns apart."""
        self.toggle(np.flatnonzero((self.chosen != chosen) & ~self._barred))

    def fill(self, budget: float, *, until: float = np.inf, among: Ints | None = None) -> Ints:
        """Add the best gain for money that fits, for as long as one does.

        Args:
            budget: The main budget, with what is spent already.
            until: Stop once more than this is spent.
            among: The columns that may be added; by default, any.

        Returns:
            The columns that were added, in order.
        """
        log, barred = np.empty(len(self.chosen), np.int64), self._barred.copy()
        if among is not None:
            self._barred[np.setdiff1d(np.arange(len(barred)), among)] = True
        self._set_budget(budget)
        added = log[: _fill(self.elements, self._state, until, log, 0)]
        self._barred[:] = barred
        return added

    def improve(self, budget: float, moves: Ints) -> None:
        """Start a chain at each of the columns `moves` in turn, and keep those that cover more."""
        self._set_budget(budget)
        _improve(self.elements, self._state, self._limits, moves, np.empty(len(self.chosen), np.int64))

    def prune(self) -> None:
        """Drop, dearest first, the columns that cover nothing of their own."""
        bought = self.bought
        for column in bought[np.argsort(-self.costs[bought], kind="stable")]:
            if self.loss[column] <= self.negligible:
                self.toggle([column])

    def _set_budget(self, budget: float) -> None:
        self._limits[0], self._state.accounts.left[0] = budget, budget - self.spent


@kernel
def _count(elements: Elements, state: _State) -> None:
    """Fill a blank state for the columns that are chosen, in one pass: far quicker than a toggle for each."""
    columns, weight, first_element = state.columns, elements.weight, elements.group_start
    sites = len(elements.fixed_groups.start) - 1
    for column in range(len(columns.chosen)):
        if columns.chosen[column]:
            _pay(state.accounts, column, _ONE)
    for group in range(len(first_element) - 1):
        fixed = _find_holders(state.fixed, elements.group_fixed, group, _ZERO, columns.chosen)
        unpassed = passed = 0.0
        for element in range(first_element[group], first_element[group + 1]):
            passing = _find_holders(state.passing, elements.element_vehicles, element, sites, columns.chosen)
            if passing:
                passed += weight[element]
            else:
                unpassed += weight[element]
            if fixed == 0 and passing == 1:
                columns.loss[state.passing.xor[element]] += weight[element]
            elif fixed == 0 and passing == 0:
                _add_gain(columns, elements.element_vehicles, element, sites, weight[element])
        state.unpassed[group] = unpassed
        state.covered[0] += passed + (unpassed if fixed else 0.0)
        if fixed == 1:
            columns.loss[state.fixed.xor[group]] += unpassed
        elif fixed == 0:
            _add_gain(columns, elements.group_fixed, group, _ZERO, unpassed)


@_inlined
def _find_holders(holders: _Holders, covering: Lists, row: int, first_column: int, chosen: Flags) -> int:
    """Note the chosen among the columns in one row of `covering`, and return their number."""
    number = xor = 0
    for at in range(np.uint64(covering.start[row]), np.uint64(covering.start[row + 1])):
        column = first_column + covering.items[at]
        number, xor = number + chosen[column], xor ^ (column * chosen[column])
    holders.number[row], holders.xor[row] = number, xor
    return number


@_inlined
def _change_holders(holders: _Holders, row: _Row, column: int, sign: int) -> tuple[int, int]:
    """Add or drop a holder. Returns how many others there are, and which it is if there is one."""
    number, xor = holders.number[row], holders.xor[row]
    holders.number[row], holders.xor[row] = number + sign, xor ^ column
    return number - (sign < 0), xor ^ (column if sign < 0 else 0)


@_inlined
def _add_gain(columns: _Columns, covering: Lists, row: _Row, first_column: int, amount: float) -> None:
    """Change the gain of each column in one row of `covering`, which counts from `first_column`."""
    for at in range(np.uint64(covering.start[row]), np.uint64(covering.start[row + 1])):
        column = np.uint32(first_column + covering.items[at])
        columns.gain[column] += amount
        if amount > 0:
            columns.run_cap[column // np.uint32(_RUN_LENGTH)] = np.inf


@subroutine
def _pay(accounts: _Accounts, column: int, sign: int) -> None:
    """Enter a column in the accounts, or strike it out."""
    accounts.left[accounts.budget_of[column]] -= sign * accounts.cost[column]
    if accounts.budget_of[column] == 0:
        accounts.spent[0] += sign * accounts.cost[column]
    members, count = accounts.members, accounts.member_count[0]
    if sign > 0:
        members[count] = column
    else:
        at = count - 1
        while members[at] != column:
            at -= 1
        members[at] = members[count - 1]
    accounts.member_count[0] += sign


@kernel
def _toggle(elements: Elements, state: _State, column: int) -> None:
    """Add a column or drop it. Here and in all that this calls, `sign` is 1 to add and -1 to drop."""
    columns = state.columns
    sign = -1 if columns.chosen[column] else 1
    columns.chosen[column], columns.run_cap[column // _RUN_LENGTH] = sign > 0, np.inf
    _pay(state.accounts, column, sign)
    if column < len(elements.fixed_groups.start) - 1:
        alone = _toggle_site(elements, state, column, sign)
    else:
        alone = _toggle_vehicle(elements, state, column, sign)
    state.covered[0] += sign * alone
    columns.loss[column] = alone if sign > 0 else 0.0


@subroutine
def _toggle_site(elements: Elements, state: _State, column: int, sign: int) -> float:
    """Update the groups of a site or a stay. Returns the weight that it alone covers."""
    (start, groups), first_element = elements.fixed_groups, elements.group_start
    columns, passing, weight = state.columns, state.passing, elements.weight
    sites, alone = len(start) - 1, 0.0
    for at in range(start[column], start[column + 1]):
        group = np.int64(groups[at])
        (others, other), unpassed = _change_holders(state.fixed, group, column, sign), state.unpassed[group]
        if others == 1:
            columns.loss[other] -= sign * unpassed
        elif others == 0:
            alone += unpassed
            _add_gain(columns, elements.group_fixed, group, _ZERO, -sign * unpassed)
            for element in range(first_element[group] + 1, first_element[group + 1]):
                if passing.number[element] == 1:
                    columns.loss[passing.xor[element]] -= sign * weight[element]
                elif passing.number[element] == 0:
                    _add_gain(columns, elements.element_vehicles, element, sites, -sign * weight[element])
    return alone


@subroutine
def _toggle_vehicle(elements: Elements, state: _State, column: int, sign: int) -> float:
    """Update a vehicle's elements, which come group by group. Returns the weight that it alone covers."""
    (start, own), group_of = elements.vehicle_elements, elements.group
    columns, fixed, weight = state.columns, state.fixed, elements.weight
    sites, alone = len(elements.fixed_groups.start) - 1, 0.0
    at, end = start[column - sites], start[column - sites + 1]
    while at < end:
        group, only_it_passes = np.int64(group_of[own[at]]), 0.0
        while at < end and group_of[own[at]] == group:
            element, at = np.int64(own[at]), at + 1
            others, other = _change_holders(state.passing, element, column, sign)
            if others == 0:
                only_it_passes += weight[element]
            if fixed.number[group] == 0 and others == 1:
                columns.loss[other] -= sign * weight[element]
            elif fixed.number[group] == 0 and others == 0:
                _add_gain(columns, elements.element_vehicles, element, sites, -sign * weight[element])
        state.unpassed[group] -= sign * only_it_passes
        if fixed.number[group] == 1:
            columns.loss[fixed.xor[group]] -= sign * only_it_passes
        elif fixed.number[group] == 0:
            alone += only_it_passes
            _add_gain(columns, elements.group_fixed, group, _ZERO, -sign * only_it_passes)
    return alone


@subroutine
def _best_to_add(state: _State, money: Floats) -> int:
    """Return the best gain for money among the columns that cost at most their budget's `money`, or -1."""
    (gain, _, chosen, barred, run_cap), accounts = state.columns, state.accounts
    best, best_ratio, most_money = -1, 0.0, max(money)
    for run in range(len(run_cap)):
        if run_cap[run] <= best_ratio or accounts.run_cheapest[run] > most_money:
            continue
        cap = 0.0
        for column in range(run * _RUN_LENGTH, min((run + 1) * _RUN_LENGTH, len(gain))):
            if gain[column] > state.negligible:
                ratio = gain[column] * accounts.per_cost[column]
                cap = max(cap, ratio)
                if (
                    ratio > best_ratio
                    and accounts.cost[column] <= money[accounts.budget_of[column]]
                    and not (chosen[column] or barred[column])
                ):
                    best, best_ratio = column, ratio
        run_cap[run] = cap
    return best


@subroutine
def _best_to_drop(columns: _Columns, accounts: _Accounts) -> int:
    """Return the least loss for money in the budgets that are overdrawn, or -1."""
    best, best_ratio = -1, np.inf
    for column in accounts.members[: accounts.member_count[0]]:
        ratio = columns.loss[column] * accounts.per_cost[column]
        if (
            ratio < best_ratio
            and accounts.cost[column] > 0
            and accounts.left[accounts.budget_of[column]] < 0
            and not columns.barred[column]
        ):
            best, best_ratio = column, ratio
    return best


@subroutine
def _record(elements: Elements, state: _State, column: int, log: Ints, logged: int) -> int:
    """Toggle a column, bar it from being toggled back, and write it in the log. Returns the log's length."""
    _toggle(elements, state, column)
    state.columns.barred[column], log[logged] = True, column
    return logged + 1


@kernel
def _fill(elements: Elements, state: _State, until: float, log: Ints, logged: int) -> int:
    while state.accounts.spent[0] <= until:
        column = _best_to_add(state, state.accounts.left)
        if column < 0:
            break
        logged = _record(elements, state, column, log, logged)
    return logged


@kernel
def _improve(elements: Elements, state: _State, limits: Floats, moves: Ints, log: Ints) -> None:
    columns, accounts = state.columns, state.accounts
    for column in moves:
        if columns.barred[column]:
            continue
        to_beat, logged, is_better = state.covered[0] + state.negligible, _ZERO, False
        for _ in range(_CHAIN_LENGTH):
            logged = _record(elements, state, column, log, logged)
            while min(accounts.left) < 0:
                column = _best_to_drop(columns, accounts)
                if column < 0:
                    break
                logged = _record(elements, state, column, log, logged)
            if min(accounts.left) < 0:
                break
            logged = _fill(elements, state, np.inf, log, logged)
            is_better = state.covered[0] > to_beat
            column = -1 if is_better else _best_to_add(state, limits)
            if column < 0:
                break
        for toggled in log[:logged][::-1]:
            columns.barred[toggled] = False
            if not is_better:
                _toggle(elements, state, toggled)
