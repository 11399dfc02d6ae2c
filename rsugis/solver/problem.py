"""What the solver is given, and what it returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from rsugis.arrays import Flags, Floats, Ints, Lists
from rsugis.errors import InputError


def spendable(budget: float) -> float:
    """Allow for rounding, so that three units at 0.1 fit a budget of 0.3."""
    return budget * (1 + 1e-12)


@dataclass(frozen=True, eq=False)
class Driving:
    """Where controlled vehicles can be, and the moves that take one slot."""

    positions: Ints  # int32 [node]
    arrivals: Lists  # [node] -> the other nodes from which it is one move
    may_wait: Flags  # [node]
    shift: Ints  # int32: the slots on duty, in the order in which they are driven
    depot: int = -1  # the node at which the shift starts and ends; -1 for anywhere
    move_cost: float = 0.0  # what a move must gain in `auto`, in slots at the best node; bounds ignore it

    @property
    def ends(self) -> Flags:
        """[node]: whether a route may start and end there."""
        return self.may_wait if self.depot < 0 else np.arange(len(self.positions)) == self.depot


@dataclass(frozen=True, eq=False)
class Rotation:
    """Fleets whose fitted vehicles take their duties at random. A plan chooses how many of each to fit.

    A track that is a fleet's duty is no candidate of its own: its price and its flags are not read.
    """

    duty_fleet: Ints  # [track]: its fleet; -1 for a vehicle that keeps to its track
    vehicles: Ints  # [fleet]: at least as many as it has tracks
    owned: Ints  # [fleet]: how many are fitted already, at no cost
    required: Ints  # [fleet]: how many more every plan must fit, and pay for
    most: Ints  # [fleet]: how many more a plan may fit, the required ones included
    costs: Floats  # [fleet]: the price of fitting one


@dataclass(frozen=True, eq=False)
class Minimums:
    """Districts that must each have a share of their own demand covered."""

    cell_district: Ints  # [cell]: its district, or -1
    shares: Floats  # [district]
    names: tuple[str, ...]  # [district], for errors


@dataclass(frozen=True, eq=False)
class Quotas:
    """Sets of sites, each of which needs at least so many poles. An owned site counts."""

    sites: Lists  # [quota] -> sites
    least: Ints  # [quota]
    subject: str  # what they are called together in an error, such as "the corridors"


@dataclass(frozen=True, eq=False)
class Upkeep:
    """A second budget, for what the units cost a year. Owned units cost nothing."""

    budget: float
    costs: Floats  # [candidate]
    fleet_costs: Floats  # [fleet]
    controlled_cost: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Demand by cell and slot, and the units that could cover it. Make one with `from_grid` or `from_matrix`.

    A unit is at one *position* in a slot and covers that position's *footprint*, a set of cells. The
    *candidates* are the sites followed by the transit vehicles.
    """

    weights: Floats  # [period, cell]: the demand in one slot of the period
    slot_period: Ints  # int32 [slot]
    footprints: Lists  # [position] -> cells
    sites: Ints  # int32 [site] -> position
    tracks: Ints  # int32 [vehicle, slot] -> position, or -1
    costs: Floats  # [candidate]
    owned: Flags  # [candidate]: in every plan, at a cost of 0
    driving: Driving | None
    controlled_cost: float
    required: Flags | None = None  # [candidate]: in every plan, and paid from the budget
    rotation: Rotation | None = None
    minimums: Minimums | None = None
    quotas: tuple[Quotas, ...] = ()
    upkeep: Upkeep | None = None
    most_new: tuple[int, int] | None = None  # poles and transit vehicles, beyond the owned and the required

    @classmethod
    def from_grid(
        cls,
        weights: ArrayLike,
        *,
        transit: ArrayLike | None = None,
        static_cost: ArrayLike,
        transit_cost: ArrayLike | None = None,
        controlled_cost: float | None = None,
    ) -> "Problem":
        """Make the paper's problem: every cell is a site, and controlled vehicles move side to side.

        Args:
            weights: Demand, `[slot, row, column]`.
            transit: `[vehicle, slot]`, holding `row * columns + column`, or -1 off the grid.
            static_cost: One price, or one for each cell.
            transit_cost: One price, or one for each vehicle.
            controlled_cost: The price of a controlled vehicle. With None there are none.
        """
        demand = _amounts(weights, "weights")
        if demand.ndim != 3 or demand.size == 0:
            raise InputError(
                "weights", f"its shape is {demand.shape}", "Give [slot, row, column], none empty."
            )
        slots, rows, columns = demand.shape
        cells = np.arange(rows * columns, dtype=np.int32)
        tracks = _tracks(transit, slots, len(cells))
        if len(tracks) and transit_cost is None:
            raise InputError("transit_cost", "there are transit vehicles but no price", "Give their price.")
        costs = [
            _prices(static_cost, len(cells), "static_cost"),
            _prices(0 if transit_cost is None else transit_cost, len(tracks), "transit_cost"),
        ]
        # Runs of slots with equal weights are one period.
        demand = demand.reshape(slots, -1)
        changes = np.concatenate([[True], (demand[1:] != demand[:-1]).any(axis=1)])
        everywhere = np.ones(len(cells), np.bool_)
        driving = Driving(
            cells, _side_neighbours(rows, columns), everywhere, np.arange(slots, dtype=np.int32)
        )
        return cls(
            weights=demand[changes],
            slot_period=(np.cumsum(changes) - 1).astype(np.int32),
            footprints=Lists(np.arange(len(cells) + 1, dtype=np.int64), cells),
            sites=cells,
            tracks=tracks,
            costs=np.concatenate(costs),
            owned=np.zeros(len(cells) + len(tracks), np.bool_),
            driving=None if controlled_cost is None else driving,
            controlled_cost=0.0 if controlled_cost is None else amount(controlled_cost, "controlled_cost"),
        )

    @classmethod
    def from_matrix(
        cls, covers: ArrayLike | sparse.sparray, weights: ArrayLike | None = None, *, costs: ArrayLike
    ) -> "Problem":
        """Make a problem of anyone's coverage, such as a radio tool's. A solution's `static` are its rows.

        Args:
            covers: `[site, element]`, dense or sparse: 1 or True where the site covers the element.
            weights: The demand of each element; by default 1.
            costs: One price, or one for each site.
        """
        matrix = _covering(covers)
        sites, elements = matrix.shape
        demand = np.ones(elements) if weights is None else _amounts(weights, "weights")
        if demand.shape != (elements,):
            raise InputError(
                "weights",
                f"its shape is {demand.shape}, and `covers` has {elements:,} columns",
                "Give one weight for each column. If the sites are the columns, give `covers.T`.",
            )
        return cls(
            weights=demand[None],
            slot_period=np.zeros(1, np.int32),
            footprints=Lists.of(matrix),
            sites=np.arange(sites, dtype=np.int32),
            tracks=np.empty((0, 1), np.int32),
            costs=_prices(costs, sites, "costs"),
            owned=np.zeros(sites, np.bool_),
            driving=None,
            controlled_cost=0.0,
        )

    @cached_property
    def period_slots(self) -> Floats:
        """The number of slots in each period."""
        return np.bincount(self.slot_period, minlength=len(self.weights)).astype(np.float64)

    @cached_property
    def cell_demand(self) -> Floats:
        """Each cell's demand over all slots."""
        return np.einsum("p,pc->c", self.period_slots, self.weights)

    @cached_property
    def total(self) -> float:
        """All the demand."""
        return float(self.cell_demand.sum())

    @cached_property
    def forced(self) -> Flags:
        """[candidate]: in every plan, because it is owned or required. A fleet's duty never is."""
        forced = self.owned if self.required is None else self.owned | self.required
        if self.rotation is None:
            return forced
        return forced & np.pad(self.rotation.duty_fleet < 0, (len(self.sites), 0), constant_values=True)

    @property
    def required_units(self) -> int:
        """How many units every plan must pay for."""
        in_fleets = 0 if self.rotation is None else self.rotation.required.sum()
        return int((self.forced & ~self.owned).sum() + in_fleets)

    @cached_property
    def required_cost(self) -> float:
        """What the required units take from the budget before anything is chosen."""
        in_fleets = () if self.rotation is None else self.rotation.required * self.rotation.costs
        return math.fsum([*self.costs[self.forced], *in_fleets])

    @property
    def has_requirements(self) -> bool:
        return self.minimums is not None or bool(self.quotas)

    def route_tracks(self, routes: Ints) -> Ints:
        """Turn routes, `[vehicle, slot]` of nodes, into tracks of positions."""
        if self.driving is None:
            return routes
        return np.where(routes < 0, -1, self.driving.positions[routes]).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Solution:
    """A plan within budget, and a proof of how good it is.

    Attributes:
        covered: The demand that at least one unit covers.
        upper_bound: No plan within the budget covers more.
        cost: What the plan spends.
        static: The sites bought, the required ones included; for a grid, `row * columns + column`.
        transit: The transit vehicles equipped.
        routes: `[vehicle, slot]`, the cell of each controlled vehicle.
        stopped: Why the search ended: `gap`, `stalled`, `time_limit`, `interrupted` or `finished`.
        fitted: How many more vehicles of each rotating fleet are fitted; empty if none rotate.
    """

    covered: float
    upper_bound: float
    cost: float
    static: Ints
    transit: Ints
    routes: Ints = field(repr=False)
    stopped: str
    fitted: Ints = field(default_factory=lambda: np.empty(0, np.int64), repr=False)

    @property
    def gap(self) -> float:
        """`1 - covered / upper_bound`: the most that the plan can fall short of the best, as a share."""
        return max(0.0, round(1 - self.covered / self.upper_bound, 10)) if self.upper_bound else 0.0


def amount(value: object, name: str) -> float:
    """Return `value` if it is a finite number that is not negative."""
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(name, f"{value!r} is not a number from 0 up", "Give 0 or a positive number.")
    return float(value)


def _amounts(values: ArrayLike, name: str) -> Floats:
    try:
        numbers = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(name, "it is not an array of numbers", "Give numbers from 0 up.") from error
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(name, "it holds a negative, infinite or missing value", "Give numbers from 0 up.")
    return numbers


def _covering(covers: ArrayLike | sparse.sparray) -> sparse.csr_array:
    """Read a matrix of 0 and 1. Any other value may be a distance or a signal, so it is not guessed at."""
    remedy = "Give a matrix of 0 and 1, with a row for each site and a column for each element."
    try:
        given: Any = covers if sparse.issparse(covers) else np.asarray(covers)
        if given.ndim != 2 or 0 in given.shape:
            raise InputError("covers", f"its shape is {given.shape}", remedy)
        if given.dtype.kind not in "biuf":
            given = given.astype(np.float64)
        matrix = sparse.csr_array(given, copy=True)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError("covers", "it is not a matrix of numbers", remedy) from error
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(others := matrix.data[matrix.data != 1]):
        cause = f"it holds {others[0]:g}, which is neither 0 nor 1"
        raise InputError("covers", cause, "Say what counts as covered, as in `distances <= 300`.")
    return matrix


def _prices(values: ArrayLike, count: int, name: str) -> Floats:
    prices = _amounts(values, name)
    if prices.ndim and prices.size != count:
        raise InputError(name, f"it holds {prices.size} prices", f"Give one price, or {count}.")
    return prices.ravel() if prices.ndim else np.full(count, prices)


def _tracks(transit: ArrayLike | None, slots: int, cells: int) -> Ints:
    remedy = f"Give [vehicle, {slots} slots] of whole numbers from -1 to {cells - 1}."
    tracks = np.empty(0) if transit is None else np.asarray(transit, dtype=object)
    if tracks.size == 0:
        return np.empty((0, slots), np.int32)
    if tracks.ndim != 2 or tracks.shape[1] != slots:
        raise InputError("transit", f"its shape is {tracks.shape}", remedy)
    if not set(tracks.flat) <= set(range(-1, cells)):
        raise InputError("transit", "it holds a value that is not a cell of the grid", remedy)
    return tracks.astype(np.int32, order="C")


def _side_neighbours(rows: int, columns: int) -> Lists:
    def line(length: int) -> sparse.dia_array:
        return sparse.eye_array(length, k=1) + sparse.eye_array(length, k=-1)

    return Lists.of(sparse.kronsum(line(columns), line(rows), format="csr"))
