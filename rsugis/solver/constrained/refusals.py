"""What to tell a planner whose requirements cannot be met."""

import math

import numpy as np

from rsugis.arrays import Flags, Floats
from rsugis.errors import InputError
from rsugis.solver.bound import spendable
from rsugis.solver.constrained.terms import BUILD, UPKEEP, Terms


class BudgetError(InputError):
    """No plan was found within the two budgets. There is one within `enough`: to build, and to run."""

    enough: tuple[float, float]
    is_proven: bool  # that there is none within the budgets given


def too_little(
    terms: Terms, budgets: Floats, enough: Floats, controlled: int, *, proven: bool
) -> BudgetError:
    """Name the figure, or both figures, at which there is a plan."""
    short = [enough[budget] > spendable(budgets[budget]) for budget in (BUILD, UPKEEP)]
    enough = np.where(short, [_whole_cents(money) for money in enough], budgets)
    limits = [f"a budget of {_money(budgets[BUILD])}"] * math.isfinite(budgets[BUILD])
    limits += [f"upkeep of {_money(budgets[UPKEEP])} a year"] * (terms.problem.upkeep is not None)
    asked = {
        "the districts' minimums": terms.needs.any(),
        **{each.subject: True for each in terms.problem.quotas},
        "the required units": terms.problem.required_units,
        "the controlled vehicles": controlled,
    }
    wanted, within = " and ".join(name for name, is_asked in asked.items() if is_asked), " and ".join(limits)
    cause = (
        f"it is proven that no plan provides for {wanted} within {within}"
        if proven
        else f"no plan was found that provides for {wanted} within {within}, "
        "though it is not proven that there is none"
    )
    raises = [f"the budget to {_money(enough[BUILD])}"] * bool(short[BUILD])
    raises += [f"the running budget to {_money(enough[UPKEEP])}"] * bool(short[UPKEEP])
    remedy = f"Raise {' and '.join(raises)}, which is enough, or ask for less."
    error = BudgetError("budget" if short[BUILD] else "running_budget", cause, remedy)
    error.enough, error.is_proven = (float(enough[BUILD]), float(enough[UPKEEP])), proven
    return error


def district_out_of_reach(terms: Terms, covered: Floats, *, proven: bool) -> InputError:
    """Name the district that falls furthest short, when every unit is bought and this much is `covered`."""
    minimums, short = terms.problem.minimums, np.flatnonzero(covered < terms.needs)
    assert minimums is not None
    worst = short[np.argmin(covered[short] / terms.needs[short])]
    most = math.floor(covered[worst] / terms.demand[worst] * 1000 + 1e-7) / 1000
    name, asked = minimums.names[worst], f"{100 * minimums.shares[worst]:.6g}%"
    cause = (
        f"no budget gives {name} its {asked}: the most that it can have is {most:.1%}"
        if proven
        else f"no plan was found, at any budget, that gives {name} its {asked} and the others theirs: "
        f"with every unit and the best routes found it has {most:.1%}"
    )
    return InputError(
        "districts",
        cause + _and_others(len(short), "district"),
        "Lower its minimum, or allow more sites there or a longer range.",
    )


def stretch_out_of_reach(terms: Terms, empty: Flags) -> InputError:
    """Name the first of the stretches that have no site."""
    every = [name for each in terms.problem.quotas for name in each.names]
    names = list(dict.fromkeys(every[stretch] for stretch in np.flatnonzero(empty)))
    return InputError(
        "corridors",
        f"no budget puts a pole on {names[0]}: no site serves it" + _and_others(len(names), "stretch"),
        "Add a site there, allow a longer gap or range, or leave that part out of the corridor.",
    )


def _and_others(count: int, kind: str) -> str:
    if count == 1:
        return ""
    others = (
        f"1 other {kind} falls"
        if count == 2
        else f"{count - 1:,} other {kind}{'e' * kind.endswith('h')}s fall"
    )
    return f". {others} short too"


def _whole_cents(money: float) -> float:
    """Round up to a figure that can be typed."""
    nearest = round(float(money), 2)
    return nearest if money <= nearest * (1 + 1e-13) else round(nearest + 0.01, 2)


def _money(money: float) -> str:
    return f"{money:,.2f}".removesuffix(".00")
