"""report.html: the case for a plan, in one file that needs no network."""

from collections import defaultdict

import pandas as pd

from rsugis.constants import HOUR_SECONDS
from rsugis.output import drawing, findings, standing
from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.web import answer, pages, report_charts
from rsugis.output.web.map import plan_map
from rsugis.output.wording import TYPES
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents

_MOST_PLACES = 10_000  # of all patrols together, which is about 1 MB of the page


def render_report(contents: PlanContents) -> str:
    """The whole page. The same plan always gives the same text."""
    summary = contents.summary
    map_html, map_script = plan_map(contents).embed()
    bought = {kind: _records(getattr(contents, kind).sort_values("rank")) for kind in TYPES}
    mix = summary["mix"] if any(bought.values()) else None
    bill = plan_bill(contents)
    return pages.render(
        "report.html",
        summary=summary,
        terms=plan_terms(summary),
        bill=bill,
        alerts=answer.alerts(summary),
        findings=answer.main_findings(contents),
        caveats=answer.caveats(contents),
        scores=findings.scores(summary),
        shape=reach_shape(summary),
        headline=answer.headline(summary, bill),
        figures=answer.key_figures(contents, bill),
        proof=standing.proof(contents),
        cautions=answer.cautions(contents, bill),
        map_head=pages.map_head(),
        map_html=map_html,
        map_script=map_script,
        hourly=report_charts.hourly_chart(contents),
        spending=report_charts.spending_chart(contents),
        mix=report_charts.mix_chart(contents, mix) if mix else None,
        mix_findings=answer.mix_findings(contents, mix, bill) if mix else [],
        bought=bought,
        existing=_records(contents.existing),
        duties=_by_unit(contents, contents.duties),
        itineraries=_by_unit(contents, contents.itineraries),
        places_listed=_MOST_PLACES // max(len(contents.controlled), 1),
        zones=_records(contents.zones),
        window=drawing.read_window(summary["hours"]),
    )


def _records(table: pd.DataFrame) -> list[tuple[object, ...]]:
    return list(table.itertuples(index=False))


def _by_unit(plan: PlanContents, table: pd.DataFrame) -> dict[str, list[tuple[object, ...]]]:
    """Each unit's rows in order of time, with times in seconds from midnight and the `hour` of each."""
    timed = table.assign(start=drawing.seconds(plan, table.start), end=drawing.seconds(plan, table.end))
    in_order = timed.assign(hour=timed.start // HOUR_SECONDS).sort_values("start", kind="stable")
    rows = defaultdict(list)
    for unit_id, row in zip(in_order.unit_id, _records(in_order), strict=True):
        rows[unit_id].append(row)
    return rows
