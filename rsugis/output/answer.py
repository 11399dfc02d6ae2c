"""The first screen: what to buy, what it gives, and how sure that is.

The report, the terminal and a notebook all say these sentences. They are for someone who did not run the
program, so they use none of its terms, and they are few: what does not fit is said below the report's map.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html import escape

from rsugis.output import statements
from rsugis.output.bill import Bill, plan_bill
from rsugis.output.doubts import Doubt, costliest_doubts, open_ground, plain_share
from rsugis.output.wording import (
    NOUNS,
    about,
    capital,
    counted,
    for_python,
    listed,
    percent,
    plan_terms,
    points_name,
    share_of,
    vehicle_nouns,
)
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary

ALERT = "Before you decide:"
QUESTION = "How sure is that?"
MOST_WORDS, MOST_PERCENTAGES = 110, 5  # above the map, leaving alerts aside
_PURPOSE = "They exchange safety and traffic messages with passing vehicles."
_LINE_WIDTH = 100


@dataclass
class Answer:
    """The first screen. In each of its paragraphs, the first sentence is the one that matters."""

    title: str
    alerts: list[str]  # these may name flags
    changes: list[str]
    order: list[str]
    result: list[str]
    doubts: list[Doubt]
    links: dict[str, str]  # the label of each of the report's sections that has a reader of its own
    purpose: list[str] = field(default_factory=list)

    @property
    def paragraphs(self) -> list[list[str]]:
        return [sentences for sentences in (self.changes, self.order, self.result) if sentences]

    def lines(self) -> list[str]:
        """As plain text, without the title and the alerts. The advice names flags."""
        lines = [line for sentences in self.paragraphs for line in _packed(sentences)]
        if self.doubts:
            lines += [QUESTION, *(f"- {doubt.claim} {doubt.remedy}" for doubt in self.doubts)]
        return lines

    def fits(self) -> bool:
        """Whether the report, which says the most, is short enough."""
        said = [self.title, *self.purpose, *self.changes, *self.order, *self.result, *self.links.values()]
        if self.doubts:
            said += [QUESTION, *(f"{doubt.claim} {doubt.advice}" for doubt in self.doubts)]
        text = " ".join(said)
        # Strictly counted, so that a time or an amount is as many words as it has groups of digits.
        return len(re.findall(r"\w+", text)) <= MOST_WORDS and text.count("%") <= MOST_PERCENTAGES


def plan_answer(plan: PlanContents) -> Answer:
    """Say what must be said, and then as much more as there is room for."""
    summary, bill, doubts = plan.summary, plan_bill(plan), costliest_doubts(plan)
    answer = Answer(
        title=f"{summary['name']}: a plan for roadside radios",
        alerts=alerts(plan),
        changes=_changes(summary, bill),
        order=_order(plan, bill),
        result=_result(plan),
        doubts=doubts[:2],
        links={"vehicles": "Sheets for operators"} if len(plan.transit) else {},
    )
    while answer.doubts and not answer.fits():  # as under a very long name
        answer.doubts.pop()
    for paragraph, sentence in _if_there_is_room(plan, bill, answer):
        paragraph.append(sentence)
        if not answer.fits():
            paragraph.pop()
    for section, label in _sections(plan):
        answer.links[section] = label
        if not answer.fits():
            del answer.links[section]
    return answer


def other_warnings(summary: Summary) -> list[str]:
    """The warnings that are not among the alerts."""
    said = [*summary.get("alerts", []), *summary["traffic"].get("doubts", [])]
    return [warning for warning in summary["warnings"] if warning not in said]


def notebook_html(plan: PlanContents) -> str:
    """The first screen for a notebook. Its advice names keywords, and other warnings are folded away."""
    answer, warnings = plan_answer(plan), other_warnings(plan.summary)

    def items(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{escape(for_python(text))}</{tag}>" for text in texts)

    parts = [f"<h4>{escape(answer.title)}</h4>", items("p", (f"{ALERT} {alert}" for alert in answer.alerts))]
    parts += [f"<p><b>{escape(lead)}</b> {escape(' '.join(rest))}</p>" for lead, *rest in answer.paragraphs]
    if answer.doubts:
        doubts = items("li", (f"{doubt.claim} {doubt.remedy}" for doubt in answer.doubts))
        parts.append(f"<p>{QUESTION}</p><ul>{doubts}</ul>")
    if warnings:
        folded = f"<summary>{counted(len(warnings), 'warning')}</summary><ul>{items('li', warnings)}</ul>"
        parts.append(f"<details>{folded}</details>")
    # The classes keep Jupyter from reading text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def alerts(plan: PlanContents) -> list[str]:
    """What could change the decision: a broken requirement first."""
    summary = plan.summary
    doubts = summary["traffic"].get("doubts", [])
    said = [alert for alert in summary.get("alerts", []) if alert not in doubts]
    said += [f"Check the traffic counts. {doubt}" for doubt in doubts]
    if not plan.requirements["met"].all():
        unmet = next((alert for alert in said if "requirement" in alert), statements.requirements(plan))
        said = [unmet, *(alert for alert in said if alert != unmet)]
    if summary["stopped"] == "interrupted":
        said.append(statements.early_stop(summary))
    return said


def _changes(summary: Summary, bill: Bill) -> list[str]:
    if not (changed := summary.get("changes")) or not statements.edits(summary):
        return []
    said = [statements.changes(summary)]
    before, now = percent(changed["share_before"], 0), percent(summary["share"], 0)
    if statements.is_same_measure(changed):
        subject = "Coverage, counting priority zones extra," if summary["zones"] else "Coverage"
        said.append(
            f"{subject} stays at {now}." if before == now else f"{subject} goes from {before} to {now}."
        )
    before, now = bill.amount(changed["cost_before"]), bill.amount(summary["cost"])
    said.append("The cost is the same." if before == now else f"The cost goes from {before} to {now}.")
    return said


def _order(plan: PlanContents, bill: Bill) -> list[str]:
    summary = plan.summary
    if not any(summary["units"].values()):
        return _empty_order(summary, bill)
    cost = bill.yearly(summary["cost"]) if bill.is_yearly else bill.amount(summary["cost"])
    if statements.is_scored(summary):
        return [f"This layout has {purchase(plan)}, for {cost}."]
    return [f"Buy {purchase(plan)}, for {cost}."]


def purchase(plan: PlanContents, phase: int | None = None) -> str:
    """What is bought, in all or in one phase: "43 radios on poles and 5 on buses"."""
    poles, fitted, vans = (
        units if phase is None else units[units["phase"] == phase]
        for units in (plan.static, plan.transit, plan.controlled)
    )
    bought = []
    if len(poles):
        bought.append("1 radio on a pole" if len(poles) == 1 else f"{len(poles):,} radios on poles")
    if len(fitted):
        radios = f"{len(fitted):,}" if bought else counted(len(fitted), "radio")
        vehicles = vehicle_nouns(fitted)
        if vehicles == "vehicles":
            vehicles = "public transport"
        elif len(fitted) == 1:
            vehicles = f"a {fitted['mode'].iloc[0]}"
        bought.append(f"{radios} on {vehicles}")
    if len(vans):
        radios = f"{len(vans):,}" if bought else counted(len(vans), "radio")
        bought.append(f"{radios} in a van" if len(vans) == 1 else f"{radios} in vans")
    return listed(bought) if bought else "nothing"


def _empty_order(summary: Summary, bill: Bill) -> list[str]:
    if statements.is_survey(summary):
        return [f"This plan buys nothing, and assesses {counted(summary['existing'], NOUNS['existing'])}."]
    budget = bill.amount(summary["budget"])
    if statements.is_scored(summary):
        reason = "No radio was given to assess."
    elif summary["target"]:
        reason = "The target is met already."
    elif summary["budget"] < min(summary["costs"].values()):
        reason = f"A budget of {budget} is less than the price of one radio."
    else:
        reason = f"No radio that a budget of {budget} can buy would reach anything new."
    return ["This plan buys nothing.", reason]


def _result(plan: PlanContents) -> list[str]:
    summary, terms = plan.summary, plan_terms(plan.summary)
    if not summary["covered"]:
        return ["Nothing would be in range."]
    say = terms.promise if any(summary["units"].values()) else terms.present
    said = [say(about(plain_share(summary), terms.unit))]
    if summary["zones"] and summary.get("share_unweighted") is None:
        said.append("The priority zones count extra in that.")
    return said


def _if_there_is_room(plan: PlanContents, bill: Bill, answer: Answer) -> Iterator[tuple[list[str], str]]:
    """More sentences, each with the paragraph that it would join, the most needed first."""
    summary, objective = plan.summary, plan_terms(plan.summary).objective
    is_bought = any(summary["units"].values())
    if objective == "points" and statements.has_own_weights(plan):
        yield answer.result, "Some count for more than others."
    if summary.get("share_unweighted") is not None and (demand := plan.zones["demand"].sum()):
        yield (
            answer.result,
            f"In the priority zones it is {percent(plan.zones['covered'].sum() / demand, 0)}.",
        )
    if (points := summary.get("points")) and points["held_out_share"] is not None and not summary["zones"]:
        others = "those still to come" if points.get("label") else "other such places"
        yield answer.result, f"Of {others}, expect {percent(points['held_out_share'], 0)}."
    if upkeep := summary.get("running_cost"):
        is_one = sum(summary["units"].values()) == 1
        yield answer.order, f"{'It costs' if is_one else 'They cost'} {bill.yearly(upkeep)} to run."
    if bill.placeholders:
        yield answer.order, f"{'Some' if bill.is_mixed else 'The'} prices are placeholders: get quotes."
    if (skipped := statements.skipped_roads(plan)) and objective != "points":
        yield answer.result, f"{'Motorways' if skipped == ['motorway'] else 'Some roads'} are left aside."
    if len(plan.phases) > 1:
        yield answer.order, f"The work has {len(plan.phases)} phases."
    if summary["existing"] and is_bought:
        if summary["zones"]:  # the share of today is known only with the zones counting extra
            yield answer.result, "Existing radios are counted too."
        else:
            today = percent(share_of(summary["covered_before"], summary["total"]), 0)
            yield answer.result, f"With today's radios it is {today}."
    if summary["hours"] != "00:00-24:00":
        yield answer.result, f"The plan is for {summary['hours'].replace('-', ' to ')}."
    if objective == "trips" and (journeys := summary.get("journeys")) and journeys["estimated"]:
        yield answer.result, "The journeys are estimated."
    if summary["covered"] and (ground := open_ground(summary)) and ground not in answer.doubts:
        is_open = reach_shape(summary).needs_for_buildings
        yield (
            answer.result,
            "No allowance is made for buildings." if is_open else "Some buildings may be missing.",
        )
    if statements.spend_less(plan):
        yield answer.order, "The last radios add next to nothing."
    if statements.poles_do_better(summary):
        poles = "Built all at once, poles" if len(plan.phases) > 1 else "Poles"
        yield answer.order, f"{poles} alone would reach more."
    if summary["stopped"] == "time_limit":
        yield answer.order, "The search ran out of time."
    yield answer.purpose, _PURPOSE
    if summary["target"] and is_bought:
        yield answer.order, "That is the cheapest way found to meet the target."
    if len(plan.requirements) and plan.requirements["met"].all():
        yield answer.result, "Every requirement is met."


def _sections(plan: PlanContents) -> Iterator[tuple[str, str]]:
    if statements.edits(plan.summary):
        yield "changes", "Changes"
    if len(plan.phases) > 1:
        yield "phases", "Phases"
    if len(plan.districts):
        yield "districts", "Districts"
    if len(plan.points):
        yield "points", capital(points_name(plan.summary))
    if len(plan.requirements):
        yield "requirements", "Requirements"


def _packed(sentences: list[str]) -> list[str]:
    """Whole sentences to a line, so that one can be searched for. Only one that is too long is broken."""
    lines = [""]
    for sentence in sentences:
        if len(joined := f"{lines[-1]} {sentence}".lstrip()) <= _LINE_WIDTH:
            lines[-1] = joined
        else:
            lines += textwrap.wrap(sentence, _LINE_WIDTH)
    return [line for line in lines if line]
