"""Shows a report in a notebook: its tables, its notes and its verdict."""

from eegjax.notes import to_show
from eegjax.report.render.tables import TEMPLATES
from eegjax.report.sections import report_of
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record


def report_html(result: Record | Ranking) -> str:
    report, template = report_of(result), TEMPLATES.get_template("notebook.html")
    return template.render(
        blocks=report.blocks(on_page=False), notes=to_show(report.further_notes), verdict=report.verdict
    )
