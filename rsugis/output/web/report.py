"""report.html: the case for a plan, in one file that needs no network."""

from functools import partial

import pandas as pd

from rsugis.output import commitments, drawing, findings, operators, standing
from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.web import answer, duties, pages, report_charts, report_places
from rsugis.output.web.map import plan_map
from rsugis.output.web.map_units import lost_share
from rsugis.output.wording import TYPES
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents

_MOST_PLACES = 10_000  # of all patrols together, which is about 1 MB of the page


def render_report(contents: PlanContents) -> str:
    """The whole page. The same plan always gives the same text."""
    summary = contents.summary
    if summary.get("edited"):  # its figures are those of the units before the edit
        return pages.render("unscored.html", summary=summary)
    map_html, map_script = plan_map(contents).embed()
    bought = {kind: _records(getattr(contents, kind).sort_values("rank")) for kind in TYPES}
    mix = summary["mix"] if any(bought.values()) else None
    bill = plan_bill(contents)
    return pages.render(
        "report.html",
        summary=summary,
        terms=plan_terms(summary),
        bill=bill,
        warnings=summary["warnings"],
        credits=summary["credits"],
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
        existing_name=duties.existing_name,
        lost=partial(lost_share, contents),
        edits=standing.edits(summary),
        sheets=duties.operator_sheets(contents),
        rotates=operators.rotates(summary),
        itineraries=duties.rows_by_unit(contents, contents.itineraries),
        landmarks=duties.landmarks,
        places_listed=_MOST_PLACES // max(len(contents.controlled), 1),
        phases=_records(contents.phases) if len(contents.phases) > 1 else [],
        requirements=report_places.requirement_rows(contents),
        requirement_words=partial(commitments.requirement_words, contents),
        districts=report_places.district_rows(contents),
        district_map=report_places.district_map(contents),
        points=report_places.point_rows(contents),
        points_differ=commitments.is_weighted(contents.points),
        point_reach=commitments.point_reach,
        zones=_records(contents.zones),
        window=drawing.read_window(summary["hours"]),
    )


def _records(table: pd.DataFrame) -> list[tuple[object, ...]]:
    return list(table.itertuples(index=False))
