"""A choice of units that knows what each one would add or lose: greedy and local search."""

from typing import NamedTuple

import numpy as np

from rsugis.arrays import Flags, Floats, Ints, kernel, subroutine
from rsugis.solver.elements import Elements

# Columns are searched in runs of 64, each under a cap on its best gain for money.
_RUN_BITS = 6
_COVERED, _SPENT = 0, 1
_CHAIN_LENGTH = 3
_NEGLIGIBLE = 1e-11  # of all demand: above the rounding error that the running sums gather


class _State(NamedTuple):
    element_count: Ints  # [element]: chosen vehicles that cover it
    element_owner: Ints  # the XOR of their columns: the one column where there is one
    unpassed: Floats  # [group]: its weight that no chosen vehicle covers
    group_count: Ints
    group_owner: Ints
    cost: Floats  # [column]
    per_cost: Floats  # 1 / cost, and huge where it is free
    budget_of: Ints  # int32: what it is paid from
    left: Floats  # [budget]
    gain: Floats  # what it would add
    loss: Floats  # what only it covers
    chosen: Flags
    barred: Flags  # not to be added or dropped
    cap: Floats  # [run]
    cheapest: Floats  # [run]
    members: Ints  # [1 + column]: the number chosen, then those
    totals: Floats
    negligible: float


class Selection:
    """The columns of `elements` chosen so far, starting with `chosen`. Forced ones are always in.

    Columns are paid from the main budget, which is number 0. `budgets` may give each column's budget, and the
    amounts in budgets 1 and up.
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
        weight = elements.weight
        groups, columns = len(elements.group_start) - 1, len(costs)
        runs = np.arange(0, columns, 1 << _RUN_BITS)
        budget_of, amounts = budgets or (np.zeros(columns), np.empty(0))
        self.elements, self._limits, self.costs = elements, np.append(0.0, amounts), costs
        self._state = _State(
            element_count=np.zeros(len(weight), np.int32),
            element_owner=np.zeros(len(weight), np.int32),
            unpassed=np.zeros(groups),
            group_count=np.zeros(groups, np.int32),
            group_owner=np.zeros(groups, np.int32),
            cost=costs,
            per_cost=1 / np.maximum(costs, 1e-100),
            budget_of=budget_of.astype(np.int32),
            left=self._limits.copy(),
            gain=np.zeros(columns),
            loss=np.zeros(columns),
            chosen=forced.copy() if chosen is None else forced | chosen,
            barred=forced.copy(),
            cap=np.full(len(runs), np.inf),
            cheapest=np.minimum.reduceat(costs, runs) if columns else costs,
            members=np.zeros(columns + 1, np.int64),
            totals=np.zeros(2),
            negligible=_NEGLIGIBLE * float(weight.sum()),
        )
        self.chosen, self.gain, self.loss = self._state.chosen, self._state.gain, self._state.loss
        self.negligible = self._state.negligible
        _count(elements, self._state)

    @property
    def covered(self) -> float:
        return float(self._state.totals[_COVERED])

    @property
    def spent(self) -> float:
        return float(self._state.totals[_SPENT])

    @property
    def bought(self) -> Ints:
        """The chosen columns that are not forced."""
        return np.flatnonzero(self.chosen & ~self._state.barred)

    def toggle(self, columns: Ints | list[int]) -> None:
        """Add each of these columns that is out, and drop each that is in."""
        for column in columns:
            _toggle(self.elements, self._state, int(column))

    def choose(self, chosen: Flags) -> None:
        """Make the choice equal to `chosen`, forced columns apart."""
        self.toggle(np.flatnonzero((self.chosen != chosen) & ~self._state.barred))

    def fill(self, budget: float, *, until: float = np.inf, among: Ints | None = None) -> Ints:
        """Add the best gain for money that fits, until none does or `until` is spent; return the order."""
        added, barred = np.empty(len(self.chosen), np.int64), self._state.barred.copy()
        if among is not None:
            self._state.barred[np.setdiff1d(np.arange(len(barred)), among)] = True
        self._set_budget(budget)
        added = added[: _fill(self.elements, self._state, until, added, 0)]
        self._state.barred[:] = barred
        return added

    def improve(self, budget: float, moves: Ints) -> None:
        """Toggle each move in turn and repair the choice around it; keep what covers more."""
        self._set_budget(budget)
        _improve(self.elements, self._state, self._limits, moves, np.empty(len(self.chosen), np.int64))

    def _set_budget(self, budget: float) -> None:
        self._limits[0], self._state.left[0] = budget, budget - self.spent

    def prune(self) -> None:
        """Drop, dearest first, the columns that cover nothing of their own."""
        bought = self.bought
        for column in bought[np.argsort(-self._state.cost[bought], kind="stable")]:
            if self.loss[column] <= self.negligible:
                self.toggle([column])


@kernel
def _count(elements: Elements, state: _State) -> None:
    """Fill a blank state for the columns that are chosen, in one pass: far quicker than a toggle for each."""
    group_start, group_sites = elements.group_fixed
    element_start, element_vehicles = elements.element_vehicles
    chosen, gain, loss, weight = state.chosen, state.gain, state.loss, elements.weight
    sites, first_element = len(elements.fixed_groups.start) - 1, elements.group_start
    for column in range(len(chosen)):
        if chosen[column]:
            _pay(state, column, int(chosen[column]))  # a literal 1 would have numba compile `_pay` twice
    for group in range(len(first_element) - 1):
        fixed = owner = 0
        for at in range(group_start[group], group_start[group + 1]):
            if chosen[group_sites[at]]:
                fixed, owner = fixed + 1, owner ^ group_sites[at]
        state.group_count[group], state.group_owner[group] = fixed, owner
        unpassed = passed = 0.0
        for element in range(first_element[group], first_element[group + 1]):
            passing = range(np.uint64(element_start[element]), np.uint64(element_start[element + 1]))
            count = rider = 0
            for at in passing:
                column = sites + element_vehicles[at]
                count, rider = count + chosen[column], rider ^ (column * chosen[column])
            state.element_count[element], state.element_owner[element] = count, rider
            if count:
                passed += weight[element]
                if count == 1 and fixed == 0:
                    loss[rider] += weight[element]
            else:
                unpassed += weight[element]
                if fixed == 0:
                    for at in passing:
                        gain[sites + element_vehicles[at]] += weight[element]
        state.unpassed[group] = unpassed
        state.totals[_COVERED] += passed + (unpassed if fixed else 0.0)
        if fixed == 1:
            loss[owner] += unpassed
        elif fixed == 0:
            for at in range(group_start[group], group_start[group + 1]):
                gain[group_sites[at]] += unpassed


@subroutine
def _pay(state: _State, column: int, sign: int) -> None:
    """Enter a column in the accounts and the list of members, or with a `sign` of -1 strike it out."""
    state.left[state.budget_of[column]] -= sign * state.cost[column]
    if state.budget_of[column] == 0:
        state.totals[_SPENT] += sign * state.cost[column]
    members = state.members
    if sign > 0:
        members[0] += 1
        members[members[0]] = column
    else:
        at = members[0]
        while members[at] != column:
            at -= 1
        members[at] = members[members[0]]
        members[0] -= 1


@kernel
def _toggle(elements: Elements, state: _State, column: int) -> None:
    adding = not state.chosen[column]
    sign = 1 if adding else -1
    state.chosen[column] = adding
    _pay(state, column, sign)
    state.cap[column >> _RUN_BITS] = np.inf
    if column < len(elements.fixed_groups.start) - 1:
        covered = _toggle_site(elements, state, column, sign)
    else:
        covered = _toggle_vehicle(elements, state, column, sign)
    state.totals[_COVERED] += sign * covered
    state.loss[column] = covered if adding else 0.0


@subroutine
def _toggle_site(elements: Elements, state: _State, column: int, sign: int) -> float:
    """Returns the weight that only this column covers. `sign` is 1 to add it and -1 to drop it."""
    site_start, site_groups = elements.fixed_groups
    group_start, group_sites = elements.group_fixed
    element_start, element_vehicles = elements.element_vehicles
    gain, loss, cap, weight = state.gain, state.loss, state.cap, elements.weight
    element_count, element_owner, first_element = (
        state.element_count,
        state.element_owner,
        elements.group_start,
    )
    sites, alone = len(site_start) - 1, 0.0
    for at in range(site_start[column], site_start[column + 1]):
        group = site_groups[at]
        others = state.group_count[group] - (sign < 0)
        other = state.group_owner[group] ^ (column if sign < 0 else 0)
        state.group_count[group] += sign
        state.group_owner[group] ^= column
        unpassed = state.unpassed[group]
        if others == 1:
            loss[other] -= sign * unpassed
        elif others == 0:
            alone += unpassed
            for i in range(group_start[group], group_start[group + 1]):
                gain[group_sites[i]] -= sign * unpassed
                if sign < 0:
                    cap[group_sites[i] >> _RUN_BITS] = np.inf
            for element in range(first_element[group] + 1, first_element[group + 1]):
                if element_count[element] == 1:
                    loss[element_owner[element]] -= sign * weight[element]
                elif element_count[element] == 0:
                    for i in range(element_start[element], element_start[element + 1]):
                        gain[sites + element_vehicles[i]] -= sign * weight[element]
                        cap[(sites + element_vehicles[i]) >> _RUN_BITS] = np.inf
    return alone


@subroutine
def _toggle_vehicle(elements: Elements, state: _State, column: int, sign: int) -> float:
    vehicle_start, vehicle_elements = elements.vehicle_elements
    group_start, group_sites = elements.group_fixed
    element_start, element_vehicles = elements.element_vehicles
    gain, loss, cap, weight, group_of = state.gain, state.loss, state.cap, elements.weight, elements.group
    element_count, element_owner, group_count = state.element_count, state.element_owner, state.group_count
    sites, alone = len(elements.fixed_groups.start) - 1, 0.0
    at, last = vehicle_start[column - sites], vehicle_start[column - sites + 1]
    while at < last:
        group, passed = group_of[vehicle_elements[at]], 0.0
        while at < last and group_of[vehicle_elements[at]] == group:
            element = vehicle_elements[at]
            at += 1
            others = element_count[element] - (sign < 0)
            other = element_owner[element] ^ (column if sign < 0 else 0)
            element_count[element] += sign
            element_owner[element] ^= column
            if others == 0:
                passed += weight[element]
            if group_count[group] == 0 and others == 1:
                loss[other] -= sign * weight[element]
            elif group_count[group] == 0 and others == 0:
                for i in range(element_start[element], element_start[element + 1]):
                    gain[sites + element_vehicles[i]] -= sign * weight[element]
                    cap[(sites + element_vehicles[i]) >> _RUN_BITS] = np.inf
        state.unpassed[group] -= sign * passed
        if group_count[group] == 1:
            loss[state.group_owner[group]] -= sign * passed
        elif group_count[group] == 0:
            alone += passed
            for i in range(group_start[group], group_start[group + 1]):
                gain[group_sites[i]] -= sign * passed
                if sign < 0:
                    cap[group_sites[i] >> _RUN_BITS] = np.inf
    return alone


@subroutine
def _best_to_add(state: _State, money: Floats) -> int:
    """Return the best gain for money among the columns that cost no more than their budget's `money`."""
    gain, per_cost, cost, cap, cheapest = state.gain, state.per_cost, state.cost, state.cap, state.cheapest
    chosen, barred, negligible, budget_of, most = (
        state.chosen,
        state.barred,
        state.negligible,
        state.budget_of,
        max(money),
    )
    best, best_ratio = -1, 0.0
    for run in range(len(cap)):
        if cap[run] <= best_ratio or cheapest[run] > most:
            continue
        top = 0.0
        for column in range(run << _RUN_BITS, min((run + 1) << _RUN_BITS, len(gain))):
            if gain[column] > negligible:
                ratio = gain[column] * per_cost[column]
                top = max(top, ratio)
                if (
                    ratio > best_ratio
                    and cost[column] <= money[budget_of[column]]
                    and not (chosen[column] or barred[column])
                ):
                    best, best_ratio = column, ratio
        cap[run] = top
    return best


@subroutine
def _best_to_drop(state: _State) -> int:
    """Return the least loss for money in the budgets that are overdrawn."""
    loss, per_cost, cost, barred, budget_of, left = (
        state.loss,
        state.per_cost,
        state.cost,
        state.barred,
        state.budget_of,
        state.left,
    )
    best, best_ratio = -1, np.inf
    for column in state.members[1 : state.members[0] + 1]:
        ratio = loss[column] * per_cost[column]
        if ratio < best_ratio and cost[column] > 0 and left[budget_of[column]] < 0 and not barred[column]:
            best, best_ratio = column, ratio
    return best


@subroutine
def _record(elements: Elements, state: _State, column: int, log: Ints, count: int) -> int:
    """Toggle a column, bar it from being toggled back, and write it in the log."""
    _toggle(elements, state, column)
    state.barred[column] = True
    log[count] = column
    return count + 1


@kernel
def _fill(elements: Elements, state: _State, until: float, log: Ints, count: int) -> int:
    while state.totals[_SPENT] <= until:
        column = _best_to_add(state, state.left)
        if column < 0:
            break
        count = _record(elements, state, column, log, count)
    return count


@kernel
def _improve(elements: Elements, state: _State, limits: Floats, moves: Ints, log: Ints) -> None:
    for column in moves:
        if state.barred[column]:
            continue
        wanted = state.totals[_COVERED] + state.negligible
        count, better = len(log[:0]), False  # a literal 0 would have numba compile each callee twice
        for _ in range(_CHAIN_LENGTH):
            count = _record(elements, state, column, log, count)
            while min(state.left) < 0:
                column = _best_to_drop(state)
                if column < 0:
                    break
                count = _record(elements, state, column, log, count)
            if min(state.left) < 0:
                break
            count = _fill(elements, state, np.inf, log, count)
            better = state.totals[_COVERED] > wanted
            if better:
                break
            column = _best_to_add(state, limits)
            if column < 0:
                break
        for at in range(count - 1, -1, -1):
            state.barred[log[at]] = False
            if not better:
                _toggle(elements, state, log[at])
