"""Assembles the methods text of a run or a sweep, and BibTeX for what it cites, from the stored results alone."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, zip_longest

from eegjax.report.methods.bibliography import cited_in
from eegjax.report.methods.comparison import WITH, design, statistics, which
from eegjax.report.methods.data import DATA
from eegjax.report.methods.facts import Facts, Paragraph
from eegjax.report.methods.model import MODEL
from eegjax.report.methods.phrases import clauses
from eegjax.report.methods.preprocessing import PREPROCESSING
from eegjax.report.methods.protocol import PROTOCOL
from eegjax.report.methods.scoring import CAVEATS, SCORING, SOFTWARE
from eegjax.results.ranking import RankedRun, Ranking
from eegjax.results.record import Record
from eegjax.wording import listing, printable


def methods_text(result: Record | Ranking) -> str:
    """Returns the methods as plain paragraphs. Square brackets mark what only the user can add."""
    return "\n".join(f"{paragraph}\n" for paragraph in _paragraphs(result))


def as_markdown(text: str) -> str:
    """Escapes what a viewer would take for HTML, a link or emphasis, so that users' names stay text."""
    return re.sub(r"[\\`*~$]|<(?! )|&(?=#?\w+;)|(?<=\])[(\[:]|(?<![^\W_])_|_(?![^\W_])", _escaped, text)


def _escaped(match: re.Match[str]) -> str:
    return {"<": "&lt;", "&": "&amp;"}.get(match[0], f"\\{match[0]}")


def bibtex_text(result: Record | Ranking) -> str:
    return cited_in(methods_text(result))


def _paragraphs(result: Record | Ranking) -> list[str]:
    runs = [RankedRun("", {}, result)] if isinstance(result, Record) else sorted(result.scored, key=_natural_order)
    facts = {run: Facts(run.record) for run in runs}
    _set_own_options(list(facts.values()))
    opening = design(result, runs) if isinstance(result, Ranking) else []
    compared = statistics(result, list(facts.values())) if isinstance(result, Ranking) else []
    paragraphs: list[list[str | None]] = [
        [*opening, *_sentences(DATA, facts), *_sentences(PREPROCESSING, facts)],
        [*_sentences(PROTOCOL, facts)],
        [*_sentences(MODEL, facts)],
        [*_sentences(SCORING, facts), *compared, *_sentences(CAVEATS, facts), *_sentences(SOFTWARE, facts)],
    ]
    return [printable(text) for sentences in paragraphs if (text := clauses(*sentences, between=" "))]


def _natural_order(run: RankedRun) -> list[tuple[int, str]]:
    """Sorts runs by name, with numbers by their size, so that the text does not depend on which run won."""
    return [(len(part), part) if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", run.name)]


def _set_own_options(runs: list[Facts]) -> None:
    for run in runs:
        run.own_options = dict(each for each in run.options.items() if any(each not in r.options.items() for r in runs))


def _sentences(paragraph: Paragraph, facts: Mapping[RankedRun, Facts]) -> Iterator[str]:
    """Yields a paragraph's sentences.

    What all runs share is said once, and anything else names the runs it holds for.
    """
    for whose, said in groupby(_statements(paragraph, facts), key=lambda statement: statement[0]):
        texts = [text for _, text in said]
        if whose:
            yield f"In {whose}, " + "; ".join(text[0].lower() + text[1:].removesuffix(".") for text in texts) + "."
        else:
            yield from texts


def _statements(paragraph: Paragraph, facts: Mapping[RankedRun, Facts]) -> Iterator[tuple[str, str]]:
    """Yields each filled sentence, together with the runs that it is limited to, or "" if it holds for all."""
    for sentence, fill in paragraph.items():
        groups = defaultdict(list)
        for run, own in facts.items():
            if filling := fill(own):
                groups[str(filling)].append(run)
        if len(groups) > 1:
            yield "", sentence.format(_alternatives({text: which(runs, list(facts)) for text, runs in groups.items()}))
        elif groups:
            ((text, runs),) = groups.items()
            yield which(runs, list(facts)) if len(runs) < len(facts) else "", sentence.format(text)


def _alternatives(runs_by_text: Mapping[str, str]) -> str:
    """Joins the fillings of several runs.

    Those that differ in one number alone are said once, as in `at most 5 (in “a”) or 10 (in “b”) trials`.
    """
    columns = list(zip_longest(*(text.split(" ") for text in runs_by_text), fillvalue=""))
    differing = [words for words in columns if len(set(words)) > 1]
    if len(differing) > 1 or not all(re.fullmatch(r"[\d,.]*\d", word) for word in differing[0]):
        return "; ".join(f"{text} in {runs}" for text, runs in runs_by_text.items())
    numbers = _numbers(differing[0], list(runs_by_text.values()))
    return " ".join(numbers if words in differing else words[0] for words in columns)


def _numbers(numbers: Sequence[str], runs: Sequence[str]) -> str:
    either = partial(listing, limit=len(numbers), last=" or ")
    keys, _, values = zip(*(whose.partition("=") for whose in runs), strict=True)
    if len(set(keys)) > 1 or not keys[0].startswith(WITH) or any(" or " in value for value in values):
        return either(f"{number} (in {whose})" for number, whose in zip(numbers, runs, strict=True))
    return either(numbers) + ("" if values == tuple(numbers) else f" (in {keys[0]}={either(values)}, respectively)")
