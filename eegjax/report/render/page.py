"""The frame of a self-contained HTML page, whose tables and figures are also written as files beside it."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegjax.errors import UserError
from eegjax.files import write_file
from eegjax.report.figures.canvas import Plot, draw
from eegjax.report.render.tables import TEMPLATES, Table, write_table
from eegjax.wording import SIMULATED

#: A narrow figure is enlarged until two fill the page's width.
_PIXELS_PER_INCH, _LEAST_PIXELS = 100, 460
_ENDINGS = {"tables": ("csv", "md", "tex"), "figures": ("svg", "pdf")}


@dataclass(frozen=True)
class Gallery:
    """Figures under one caption. Those after the first `shown` are folded away."""

    plots: Sequence[Plot]
    caption: str
    shown: int = 4


@dataclass(frozen=True)
class Verbatim:
    """Text shown exactly as it is, folded under its title."""

    title: str
    text: str
    unfolded: bool = False


@dataclass(frozen=True)
class Section:
    """A string is a paragraph. Blocks that are None or hold no figure are skipped, as is a section with no others."""

    title: str
    blocks: Sequence[str | Table | Gallery | Verbatim | None]


def write_page(
    path: Path,
    title: str,
    lead: str,
    notes: Sequence[str],
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    every_pdf: bool = False,
) -> Path:
    """Writes the page, with `tables/` and `figures/` beside it. The page has all notes, and those files the warnings.

    With `wording.SIMULATED` among the notes, each caption on the page is marked as simulated too.
    """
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

    def write_block(block: str | Table | Gallery | Verbatim) -> dict[str, Any]:
        if isinstance(block, Table):
            write_table(path.parent / "tables", block, notes)
            written.update(path.parent / "tables" / f"{block.name}.{ending}" for ending in _ENDINGS["tables"])
            return {"table": block}
        if isinstance(block, Gallery):
            return {"gallery": block, "images": [write_plot(plot) for plot in block.plots]}
        return {"code": block} if isinstance(block, Verbatim) else {"text": block}

    content = [
        {"title": section.title, "blocks": [write_block(block) for block in blocks]}
        for section in sections
        if (blocks := [each for each in section.blocks if each and not (isinstance(each, Gallery) and not each.plots)])
    ]
    page = TEMPLATES.get_template("page.html").render(
        title=title, subtitle=subtitle, lead=lead, notes=notes, sections=content, simulated=SIMULATED in notes
    )
    write_file(path, page)
    # Files of the earlier page would pass for current results. Files that the user put there stay.
    for stale in earlier - written:
        stale.unlink(missing_ok=True)
    return path


def in_the_way(folder: Path, *files: str) -> list[str]:
    """Those of a page's files and subfolders that the folder given as --output holds already."""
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
