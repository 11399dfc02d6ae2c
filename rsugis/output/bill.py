"""What a plan costs, in words that say the currency, and whether it is paid once or by the year.

A planner's own prices are paid once. The placeholders are US dollars a year, with upkeep included.
"""

from dataclasses import dataclass

from rsugis.output.wording import NOUNS, TYPES, listed, money
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary

_DOLLARS = "US$"


@dataclass(frozen=True)
class Bill:
    """A plan's cost, split by whose prices it is paid at."""

    summary: Summary
    own: float
    placeholders: dict[str, float]  # what is spent at a placeholder price, by type of unit

    @property
    def is_mixed(self) -> bool:
        return bool(self.own and self.placeholders)

    @property
    def is_yearly(self) -> bool:
        """Whether the placeholders are the only prices. If nothing is bought, the only ones on offer."""
        return not self.own and bool(self.placeholders or set(TYPES) <= {*self.summary["placeholder_costs"]})

    @property
    def currency(self) -> str:
        return self.summary["currency"] or (_DOLLARS if self.is_yearly else "")

    @property
    def when(self) -> str:
        """How often the cost is paid: "once", "a year", or nothing if no one word is true."""
        return "a year" if self.is_yearly else "" if self.is_mixed else self._own_when

    @property
    def _own_when(self) -> str:
        # Before there was upkeep, a planner's prices were for any time span that the planner chose.
        return "once" if "running_cost" in self.summary else ""

    @property
    def mark(self) -> str:
        """What to stamp on the cost, if it is not all at the planner's own prices."""
        return "mixed prices" if self.is_mixed else "placeholder prices" if self.placeholders else ""

    def amount(self, amount: float) -> str:
        return money(amount, self.currency)

    def price(self, amount: float) -> str:
        """Such as "€5,000 once"."""
        return f"{self.amount(amount)} {self.when}".rstrip()

    def unit_price(self, kind: str, price: float) -> str:
        """The price of one unit of a type."""
        if kind in self.placeholders and price == self.summary["costs"][kind]:
            return f"{money(price, self.summary['currency'] or _DOLLARS)} a year, a placeholder"
        return f"{self.amount(price)} {self._own_when}".rstrip()

    def yearly(self, amount: float) -> str:
        return f"{self.amount(amount)} a year"

    @property
    def cost(self) -> str:
        """Such as "€23,000 once", or "€23,000, of which €3,000 is at placeholder prices"."""
        cost = self.summary["cost"]
        if self.is_mixed:
            guessed = self.amount(sum(self.placeholders.values()))
            return f"{self.amount(cost)}, of which {guessed} is at placeholder prices"
        return f"{self.price(cost)} at placeholder prices" if self.placeholders else self.price(cost)

    @property
    def has_upkeep(self) -> bool:
        return bool(self.summary.get("running_cost") or self.summary.get("running_budget") is not None)

    @property
    def years_paid(self) -> str:
        """Which of the upkeep the budget pays for."""
        if not self.summary.get("running_cost"):
            return ""
        if not (years := self.summary.get("years")):
            return "Upkeep is not paid from the budget."
        span = "year" if years == 1 else f"{years:g} years"
        return (
            f"The budget pays for the first {span} of each radio's upkeep, counted from when it is built, "
            "and for no more."
        )

    @property
    def caution(self) -> str:
        """What the placeholders are, and what they are added to."""
        if not self.placeholders:
            return ""
        summary = self.summary
        prices = listed(f"{money(summary['costs'][k], _DOLLARS)} for a {NOUNS[k]}" for k in self.placeholders)
        said = [f"Placeholder prices are US dollars a year, all in: {prices}."]
        if self.is_mixed:
            said.append("They are added to the quoted prices as if the two were alike.")
        elif summary["currency"] not in ("", "$", "USD", _DOLLARS):
            said.append(f"They are shown in {summary['currency']}, but are not converted.")
        if any(summary.get("running_costs", {}).get(kind) for kind in self.placeholders):
            said.append("They already include upkeep, so the upkeep that was given is counted on top.")
        return " ".join([*said, "Get quotes before you commit money."])


def plan_bill(plan: PlanContents) -> Bill:
    """Split the cost unit by unit, since a site or a route may have a price of its own."""
    summary, own, placeholders = plan.summary, 0.0, {}
    for kind in TYPES:
        prices = getattr(plan, kind)["cost"]
        is_placeholder = (prices == summary["costs"][kind]) & (kind in summary["placeholder_costs"])
        own += float(prices[~is_placeholder].sum())
        if is_placeholder.any():
            placeholders[kind] = float(prices[is_placeholder].sum())
    return Bill(summary, own, placeholders)
