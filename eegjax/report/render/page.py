"""Shows a report as a self-contained HTML page, and writes its tables and figures as files beside it."""

import base64
import re
from pathlib import Path
from typing import Any

from eegjax.errors import UserError
from eegjax.files import write_file
from eegjax.notes import Kind, of_kind, to_show
from eegjax.report.blocks import Block, Gallery, Plot, Report, Section, Table, Verbatim
from eegjax.report.figures.canvas import Figure, draw
from eegjax.report.methods.bibliography import cited_in
from eegjax.report.methods.text import as_markdown, methods_text
from eegjax.report.render.tables import TEMPLATES, write_table
from eegjax.report.sections import report_of
from eegjax.results.ranking import Ranking
from eegjax.results.record import Record

#: A narrow figure is enlarged until two fill the page's width.
_PIXELS_PER_INCH, _LEAST_PIXELS = 100, 460
_ENDINGS = {"tables": ("csv", "md", "tex"), "figures": ("svg", "pdf")}


def write_report(folder: Path, result: Record | Ranking, every_pdf: bool = False) -> Path:
    """Writes report.html, tables/, figures/, report-methods.md and report.bib, and returns the page's path."""
    write_file(folder / "report-methods.md", as_markdown(methods := methods_text(result)))
    write_file(folder / "report.bib", cited_in(methods))
    return write_page(folder / "report.html", report_of(result), every_pdf)


def draw_figures(result: Record | Ranking) -> dict[str, Figure]:
    """Returns the page's figures by the names of their files."""
    report = report_of(result)
    galleries = (block for block in report.blocks(on_page=True) if isinstance(block, Gallery))
    return {file_name(plot.name): draw(plot, report.notes) for gallery in galleries for plot in gallery.plots}


def write_page(path: Path, report: Report, every_pdf: bool = False) -> Path:
    """Writes a page, with `tables/` and `figures/` beside it. Those files carry the caveats of the page's notes."""
    notes, shown = report.notes, to_show(report.further_notes)
    earlier = _files_named_in(path)
    written: set[Path] = set()

    def write_plot(plot: Plot) -> dict[str, Any]:
        figure, name = draw(plot, notes), file_name(plot.name)
        files = {ending: figure.content(ending) for ending in (("svg", "pdf") if plot.pdf or every_pdf else ("svg",))}
        for ending, content in files.items():
            written.add(file := path.parent / "figures" / f"{name}.{ending}")
            write_file(file, content)
        width = max(_PIXELS_PER_INCH * figure.get_figwidth(), _LEAST_PIXELS)
        return {
            "name": name,
            "endings": list(files),
            "alt": plot.alt,
            "svg": base64.b64encode(files["svg"]).decode(),
            "width": round(width),
            "height": round(width * figure.get_figheight() / figure.get_figwidth()),
        }

    def write_block(block: Block) -> dict[str, Any]:
        if isinstance(block, Table):
            write_table(path.parent / "tables", block, notes)
            written.update(path.parent / "tables" / f"{block.name}.{ending}" for ending in _ENDINGS["tables"])
            return {"table": block}
        if isinstance(block, Gallery):
            return {"gallery": block, "images": [write_plot(plot) for plot in block.plots]}
        return {"code": block} if isinstance(block, Verbatim) else {"text": block}

    details = Section("Details", [note for note in report.further_notes if note not in shown])
    content = [
        {"title": section.title, "folded": section.folded, "blocks": [write_block(block) for block in blocks]}
        for section in (*report.sections, details)
        if (blocks := section.blocks(on_page=True))
    ]
    simulated = any(not note.runs for note in of_kind(notes, Kind.SIMULATED))
    page = TEMPLATES.get_template("page.html").render(report=report, notes=shown, sections=content, simulated=simulated)
    write_file(path, page)
    # Files of the earlier page would pass for current results. Files that the user put there stay.
    for stale in earlier - written:
        stale.unlink(missing_ok=True)
    return path


def in_the_way(folder: Path, *files: str) -> list[str]:
    """Lists those of a page's files and subfolders that the folder given as --output holds already."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file. Give --output a folder.")
    return [name for name in (*files, "figures", "tables") if (folder / name).exists()]


def file_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:80].strip("-")


def _files_named_in(page: Path) -> set[Path]:
    if not page.is_file():
        return set()
    named = re.findall(r'data-file="(tables|figures)/([\w-]+)"', page.read_text("utf-8", errors="replace"))
    return {page.parent / kind / f"{name}.{ending}" for kind, name in named for ending in _ENDINGS[kind]}
