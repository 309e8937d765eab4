"""Gives a `Run` and a `Comparison` their report. Imports wait, as Matplotlib would delay the first epoch."""

from typing import Any

from eegjax.notes import Note
from eegjax.report.notes import notes_of
from eegjax.report.verdict import verdict_of
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record


class Reported:
    record: Record | Ranking

    @property
    def verdict(self) -> str:
        """This is the answer, in a sentence."""
        return verdict_of(self.record)

    @property
    def notes(self) -> list[Note]:
        """These notes must go with the scores. They tell of leaks, diverged members or simulated data, for example.

        Each note is a string that also has a `kind`, a `severity` and `facts`.
        """
        return notes_of(self.record)

    @property
    def methods(self) -> str:
        """This is the report's methods text, for a manuscript. Square brackets mark what only you can add."""
        from eegjax.report.methods.text import methods_text

        return methods_text(self.record)

    @property
    def bibtex(self) -> str:
        """This has a BibTeX entry for each work that `methods` cites."""
        from eegjax.report.methods.text import bibtex_text

        return bibtex_text(self.record)

    def figures(self) -> dict[str, Any]:
        """Returns the report's Matplotlib figures, by the names of their files. Each has its caveats at its foot."""
        from eegjax.report.render.page import draw_figures

        return draw_figures(self.record)

    def __str__(self) -> str:
        from eegjax.report.render.console import report_text

        return report_text(self.record)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}

    def _repr_html_(self) -> str:
        from eegjax.report.render.notebook import report_html

        return report_html(self.record)
