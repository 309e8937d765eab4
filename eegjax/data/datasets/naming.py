"""Guesses how a folder's files are named, where no pattern says so."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from eegjax.data.datasets.patterns import SPLIT_WORDS, match_name
from eegjax.data.datasets.sessions import PHASE_WORDS, RUN_WORDS, SESSION_WORDS, TRIAL_WORDS
from eegjax.data.formats.companions import TAIL
from eegjax.data.formats.readers import TABLES, ending, stem

_KEYWORDS = {
    "subject": "subject|subj|sub|sbj|participant|patient|person|proband|sujet|user|vp|pp",
    "session": SESSION_WORDS,
    "run": RUN_WORDS,
    "trial": TRIAL_WORDS,
    "initial": "[sp]",
    "other": "r",
}
_BODY = r"(?:hands?|foot|feet|arms?|legs?|fists?)"
_WORDS = {
    "split": SPLIT_WORDS.removesuffix("|t|e"),
    "label": rf"(?:left|right|both)(?:[-_ ]?{_BODY})?|{_BODY}|tongue|rest|relax(?:ed)?|idle|up|down"
    "|(?:non[-_]?)?target",
    "visit": rf"(?:{PHASE_WORDS})\d*",
    "date": r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_.T ]*\d\d[-_.:h]?\d\d(?:[-_.:m]?\d\d)?)?",
}
# A keyword leads a number, or in BIDS any label.
_LEADS = r"(?:[-_ ]?(?=\d)|-(?<=(?:sub|ses)-)(?=[^\W_]))"
_TOKEN = re.compile(
    "|".join(f"(?P<{kind}>(?:{keys}){_LEADS})" for kind, keys in _KEYWORDS.items())
    + "".join(f"|(?P<is_{kind}>(?=(?:{words})(?![a-z])))" for kind, words in _WORDS.items()),
    re.IGNORECASE,
)
_ENTITY = re.compile(r"(?:^|[/_])(sub|ses|task|acq|run)-([^\W_]+)")
_SESSION_KINDS = {"session", "visit"}
_BIDS_TABLES = re.compile(r"_(channels|electrodes|scans|sessions|beh|physio|stim)$")


@dataclass(eq=False)
class _Field:
    """A field is one place in all names, with the text that leads up to it."""

    kind: str
    lead: str
    values: list[str]
    in_folder: bool
    role: str = "*"

    @property
    def varies(self) -> bool:
        return len(set(self.values)) > 1

    @property
    def counts_files(self) -> bool:
        """Tells whether it holds another number for each file."""
        return len(set(self.values)) == len(self.values) and all(map(str.isdecimal, self.values))


def bids_tags(names: list[Path]) -> dict[Path, dict[str, str]]:
    """Returns the tags of the paths that have `sub-` and one more BIDS entity. A label can also give the part."""
    tagged = {}
    for name in names:
        entities = dict(_ENTITY.findall(name.with_name(stem(name)).as_posix()))
        if "sub" in entities and len(entities) > 1 and not _BIDS_TABLES.search(stem(name)):
            labels = [entities.get(key, "") for key in ("ses", "task", "acq", "run")]
            words = " ".join([*labels, TAIL.sub("", stem(name)).rpartition("_")[2]])
            part = next((part for part in ("train", "test") if re.search(rf"{part}(ing)?\d*\b", words, re.I)), "")
            run = "-".join(filter(None, labels[1:]))
            tagged[name] = {"subject": entities["sub"], "session": labels[0], "run": run, "part": part}
    original = {name: tags for name, tags in tagged.items() if name.parts[0] not in ("derivatives", "sourcedata")}
    return original or tagged


def without_tables(names: list[Path]) -> list[Path]:
    """Leaves out the tables, which beside other recordings are logs and results, unless there is nothing else."""
    return [name for name in names if ending(name) not in TABLES] or names


def names_task(label: str) -> bool:
    """Tells whether a class is named as a task, such as `left_hand` or `rest`."""
    return bool(re.fullmatch(_WORDS["label"], label, re.IGNORECASE))


def guess_pattern(
    names: list[Path], with_label: bool = False, by_keyword: bool = False, of_people: bool = False
) -> str | None:
    """Guesses a data.pattern for the paths at the commonest depth, and for sessions at others, or returns None.

    With `by_keyword`, it guesses only if the names hold a word such as `subject`, or a folder such as `online`.
    With `of_people`, a file of one class is rather a person than a trial.
    """
    if not (names := without_tables(names)):
        return None
    depth = Counter(len(name.parts) for name in names).most_common(1)[0][0]
    others = [name for name in names if len(name.parts) != depth]
    names = [name for name in names if len(name.parts) == depth]
    kinds = Counter(map(ending, names))
    if len({name.with_name(stem(name)) for name in names}) < len(names):  # the same recordings in several formats
        kinds = Counter([kinds.most_common(1)[0][0]])
        names = [name for name in names if ending(name) in kinds]
    texts = [[*name.parts[:-1], TAIL.sub("", stem(name))] for name in names]
    levels = [_fields([own[level] for own in texts], level < depth - 1) for level in range(depth)]
    fields = [field for level in levels for field in level]
    in_folders = {field.kind for field in fields if field.in_folder and field.varies} & _SESSION_KINDS
    if by_keyword and not in_folders and not any(field.kind in ("subject", "initial") for field in fields):
        return None
    _assign(fields, with_label, of_people)
    parts = ["".join(_literal(field.lead) + field.role for field in level) for level in levels]
    if not with_label and "{" not in parts[-1] and "*" in parts[-1] and not any(f.role == "{run}" for f in fields):
        parts[-1] = "{run}"
    parts = [re.sub(r"\*([^{}*]*\*)+", "*", part) for part in parts]
    end = ending(names[0]) if len(kinds) == 1 else ".*"
    pattern = "/".join(parts) + end
    if not all(match_name(pattern, name) for name in names):
        return None
    return pattern if with_label else _at_any_depth(parts, end, others) or pattern


def _at_any_depth(parts: list[str], end: str, others: list[Path]) -> str | None:
    """Returns a pattern with `**` below the subject's folder, if the `others` that it adds are all named as sessions.

    So `anna/offline/1.edf` is read beside `anna/online/day1/1.edf`, but `anna/old/1.edf` is not.
    """
    level = next((level for level, part in enumerate(parts[:-1], 1) if "{subject}" in part), 0)
    pattern = "/".join([*parts[:level], "**", "{run}"]) + end
    added = [name.parts[level:-1] for name in others if match_name(pattern, name)]
    named = [all(_tokens(folder)[0][0] in _SESSION_KINDS for folder in folders) for folders in added if folders]
    return pattern if level and "{split}" not in "".join(parts) and named and all(named) else None


def _tokens(text: str) -> list[tuple[str, str, str]]:
    """Splits a name into tokens, and returns the kind, the leading text and the value of each."""
    tokens, place = [], 0
    while word := re.search(r"[^\W_]", text[place:]):
        start = place + word.start()
        match = _TOKEN.match(text, start)
        kind, begin = (match.lastgroup or "", match.end()) if match else ("", start)
        shape = _WORDS[kind[3:]] if kind.startswith("is_") else r"\d+|[^\W_]+" if kind else r"[^\W_]+"
        value = re.compile(f"(?:{shape})" + "(?![a-z])" * kind.startswith("is_"), re.IGNORECASE).match(text, begin)
        assert value
        tokens.append((kind.removeprefix("is_"), text[place:begin], value[0]))
        place = value.end()
    return [*tokens, ("", text[place:], "")] if text[place:] else tokens


def _fields(texts: list[str], in_folder: bool) -> list[_Field]:
    """Splits the names into fields as far as all are built alike. The rest of each name is one field."""
    tokenised, fields = [_tokens(text) for text in texts], []
    for column in zip(*tokenised, strict=False):
        kinds, leads, values = (list(each) for each in zip(*column, strict=True))
        if len({lead.casefold() for lead in leads}) > 1:
            break
        # One familiar class among others still marks the place of the class.
        kind = kinds[0] if len(set(kinds)) == 1 else "label" if "label" in kinds else ""
        kind = "visit" if set(kinds) == {"visit", "split"} else kind  # as `training` beside `online`
        fields.append(_Field(kind, leads[0], values, in_folder))
    if any(len(tokens) > len(fields) for tokens in tokenised):
        rests = ["".join(lead + value for _, lead, value in tokens[len(fields) :]) for tokens in tokenised]
        lead = rests[0][:1] if len({rest[:1] for rest in rests}) == 1 and not rests[0][:1].isalnum() else ""
        if fields and not lead:  # nothing marks where the last field ends
            last = fields.pop()
            lead, rests = last.lead, [value + rest for value, rest in zip(last.values, rests, strict=True)]
            return [*fields, _Field(last.kind if in_folder else "", lead, rests, in_folder)]
        fields.append(_Field("", lead, [rest[len(lead) :] for rest in rests], in_folder))
    if in_folder and not any(field.kind for field in fields):
        return [_Field("", "", texts, in_folder)]
    return fields


def _assign(fields: list[_Field], with_label: bool, of_people: bool) -> None:
    """Gives the fields their roles, such as {subject}. A field that never varies and has no role becomes plain text."""
    taken: dict[str, _Field] = {}

    def give(role: str, candidates: list[_Field]) -> None:
        if role not in taken and (field := next((field for field in candidates if field.role == "*"), None)):
            field.role, taken[role] = f"{{{role}}}", field

    def of(*kinds: str, always: bool = False) -> list[_Field]:
        return [field for kind in kinds for field in fields if field.kind == kind and (always or field.varies)]

    def news(candidates: list[_Field], only: str = "") -> list[_Field]:
        """Returns the fields that tell apart files which the roles so far do not, or `only` that role does not."""
        columns = [field.values for role, field in taken.items() if only in ("", role)]
        known = list(zip(*columns, strict=True)) or [()] * len(fields[0].values)
        return [field for field in candidates if len(set(zip(known, field.values, strict=True))) > len(set(known))]

    give("subject", of("subject", "initial", always=True))
    give("split", of("split", always=True))
    if with_label:
        words = [field for field in of("") if not any(char.isdigit() for value in field.values for char in value)]
        give("label", [*of("label"), *news(words[::-1]), *news(of("")[-2::-1])])
    people = [field for field in of("") if field.in_folder or of_people or not with_label or field is not fields[-1]]
    if any(field.in_folder for field in of(*_SESSION_KINDS)):  # A person comes back, but a time of day does not.
        people = [field for field in people if field.in_folder or not field.counts_files]
    give("subject", people)
    give("session", of("session", always=True))
    folders = [field for field in of("date", "") if field.in_folder]
    give("session", news([*of("visit", "initial"), *folders]))
    # A folder such as `online` is kept even if the sessions' numbers run on, so that a split can name it.
    phases = [field for field in news(of("visit"), "subject") if field.in_folder and "session" in taken]
    give("phase", [*phases, *news([*of("visit", "session", "initial"), *folders])])
    if "phase" in taken and taken["session"].kind == "visit":
        taken["session"].role, taken["phase"].role = "{phase}", "{session}"
    give("run", of("run", "other", always=True))
    if not with_label and any(not field.in_folder for field in taken.values()):
        give("run", news(of("", "date", "trial", "label"))[-1:])
    for field in fields:
        if field.role == "*" and not field.varies:
            field.role = _literal(field.values[0])


def _literal(text: str) -> str:
    """Replaces the characters that have a meaning in a pattern by a wildcard."""
    return re.sub(r"[*{}]", "?", text)
