"""What each type of unit costs."""

from collections.abc import Mapping
from dataclasses import dataclass

from rsugis.errors import InputError
from rsugis.reading.values import parse_amount
from rsugis.settings.declarations import parse_values, setting
from rsugis.settings.parsers import parse_amounts_by_name, parse_text, parse_upkeep, parse_years


class Placeholder(float):
    """A price that nobody gave. A planner's own may happen to be the same amount."""


# US dollars a year, after the US DOT's ITS costs database; see docs/model.md.
PLACEHOLDERS = {
    "static": Placeholder(5_000),
    "transit": Placeholder(1_500),
    "controlled": Placeholder(100_000),
}


@dataclass(frozen=True, init=False)
class Costs:
    """What a unit costs to build, and to run for a year, in the budget's currency.

    Amounts may be typed as text, such as `"5k"`. A price that is left out is a placeholder: US dollars a
    year, with building and upkeep in one figure.

    Args:
        static: A unit on a pole. A site's own `cost` goes before it.
        transit: A unit on a bus or tram.
        controlled: A vehicle that the city routes itself, with its unit.
        static_no_signal: A unit at a site that has no traffic signal, if that costs more.
        per_m: A metre of trench, along the streets to the nearest of the study's `connections`. It is added
            to a pole's price, unless the site has a `cost` of its own.
        connection_cap: The most that a connection costs, as with a cellular modem. Without it, a site with no
            way to a connection is left out.
        by_route: The transit price by route name or id. A vehicle costs as much as its dearest route.
        by_mode: The transit price by mode, for routes that `by_route` does not price.
        running: Upkeep a year by type of unit, such as `{"static": 600}`. A site's own `running_cost` goes
            before it. It is always reported, and `running_budget` can cap it.
        years: How many years of upkeep the budget must pay for too.
        currency: A label for the report, such as `"EUR"`.

    Raises:
        InputError: If an amount is negative or cannot be read.
    """

    static: float = setting(parse_amount, PLACEHOLDERS["static"], "A pole's price.", "--static-cost N")
    transit: float = setting(
        parse_amount, PLACEHOLDERS["transit"], "A transit unit's price.", "--transit-cost N"
    )
    controlled: float = setting(
        parse_amount, PLACEHOLDERS["controlled"], "A controlled vehicle's price.", "--controlled-cost N"
    )
    static_no_signal: float | None = setting(parse_amount, None, "A pole's price where there is no signal.")
    per_m: float | None = setting(
        parse_amount, None, "The price of a metre of trench from a pole to a connection.", "--cost-per-m N"
    )
    connection_cap: float | None = setting(
        parse_amount, None, "The most that a connection costs, as with a cellular modem."
    )
    by_route: dict[str, float] = setting(
        parse_amounts_by_name, {}, "Transit prices by route name or id, like {500 = 2000}."
    )
    by_mode: dict[str, float] = setting(
        parse_amounts_by_name, {}, "Transit prices by mode, like {tram = 2500}."
    )
    running: dict[str, float] = setting(
        parse_upkeep, {}, "Upkeep a year by type of unit, like {static = 600}."
    )
    years: float = setting(parse_years, 0.0, "The years of upkeep that the budget pays too.", "--years N")
    currency: str = setting(parse_text, "", "A label for the amounts. Nothing is converted.")

    def __init__(
        self,
        *,
        static: float | str = PLACEHOLDERS["static"],
        transit: float | str = PLACEHOLDERS["transit"],
        controlled: float | str = PLACEHOLDERS["controlled"],
        static_no_signal: float | str | None = None,
        per_m: float | str | None = None,
        connection_cap: float | str | None = None,
        by_route: Mapping[str, float | str] | None = None,
        by_mode: Mapping[str, float | str] | None = None,
        running: Mapping[str, float | str] | None = None,
        years: float | str = 0.0,
        currency: str = "",
    ) -> None:
        typed = dict(locals())
        # The class is frozen, and takes looser types than it holds.
        vars(self).update(parse_values(Costs, typed, "costs."))
        vars(self).update(
            {kind: typed[kind] for kind in PLACEHOLDERS if isinstance(typed[kind], Placeholder)}
        )


def require_connections(costs: Costs, connections: object) -> None:
    """Refuse a price for connections where none are given, or every pole would seem too cheap."""
    for key in ("per_m", "connection_cap"):
        if getattr(costs, key) and connections is None:
            raise InputError(
                f"costs.{key}",
                "it prices each pole's way to a connection, but no connections are given",
                "Give your fibre, your cabinets or the word signals as connections, or leave this price out.",
            )
