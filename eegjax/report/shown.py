"""How a `Run` and a `Comparison` show themselves."""

import io
import sys
from typing import Any

from rich.console import Console

from eegjax.encoding import encodable
from eegjax.report.brief import brief, notes_of, verdict_of
from eegjax.report.render.console import print_brief
from eegjax.report.render.tables import TEMPLATES
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record


class Shown:
    record: Record | Ranking

    @property
    def verdict(self) -> str:
        """The answer, in a sentence."""
        return verdict_of(self.record)

    @property
    def notes(self) -> list[str]:
        """What must be said with these scores, such as leaks, diverged members or simulated data."""
        return notes_of(self.record)

    @property
    def methods(self) -> str:
        """The report's methods text, for a manuscript. Square brackets mark what only you can add."""
        from eegjax.report.methods.text import methods_text  # importing Matplotlib would delay the first epoch

        return methods_text(self.record)

    @property
    def bibtex(self) -> str:
        """An entry for each work that `methods` cites."""
        from eegjax.report.methods.text import bibtex_text

        return bibtex_text(self.record)

    def figures(self) -> dict[str, Any]:
        """The report's Matplotlib figures, by the names of their files. Each carries its warnings at its foot."""
        from eegjax.report.sections import draw_figures  # importing Matplotlib would delay the first epoch

        return draw_figures(self.record)

    def __str__(self) -> str:
        text = io.StringIO()
        print_brief(brief(self.record), Console(file=text, width=120, force_jupyter=False, force_terminal=False))
        return encodable(text.getvalue().strip("\n"), sys.stdout)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}

    def _repr_html_(self) -> str:
        return TEMPLATES.get_template("brief.html").render(brief=brief(self.record))
