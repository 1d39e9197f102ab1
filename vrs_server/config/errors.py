"""Why a configuration was refused, in one line. No value is quoted: any may be a password."""

import dataclasses
import difflib
import re
from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from vrs_server.config.wording import cause_of

_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")
_DECIMAL_COMMA = "write numbers with a decimal point, not a decimal comma, and without grouping"
_STRING = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_USUAL_FORM = 'write each setting on its own line, like name = "text", name = 1.5 or name = [1, 2]'
# The faults that tomllib's message tells, whatever the line looks like.
_SYNTAX_FAULTS = {
    r"Unescaped|hex value|Escaped character": (
        "for a Windows path or other text with backslashes, use 'single quotes'"
    ),
    r"Cannot (overwrite|declare|mutate|redefine)|Duplicate": (
        "this setting or section is given twice; keep one"
    ),
    r"Unclosed (array|inline table).*end of document": "a bracket is not closed",
    r"Invalid date": "there is no such date; write it like 2026-03-12",
}
# What a line that TOML refuses may look like, once its strings are emptied and its comment gone.
_COMMON_MISTAKES = {
    r"[“”„‘’«»]": 'it has typographic quotes; use straight ones (")',
    r"[\u00a0\u2000-\u200f\u202f\u2060\ufeff]": "it has a no-break or invisible space; retype it",
    r"[−–—]": "it has a typographic dash; use a plain minus (-)",
    r"=\s*[-+]?\d[\d.]*,\d": _DECIMAL_COMMA,
    r"^\s*(;|//)": "a comment begins with #",
    r";": "it has a semicolon; a list takes commas, and a comment begins with #",
    r"=\s*(?!true|false)(?i:true|false|yes|no|on|off)\s*$": "write true or false, in lower case",
    r"=\s*(?!true|false)[^\W\d]|=\s*(\$|\d+\.\d+\.)": "text needs quotes around it",
    r"""(?<!")"(?!")|'""": "a quote is not closed",
    r"^\s*\[": "a section is written [name], or [[name]] if it may be repeated, on its own line",
    r"=\s*$": "the value is missing",
    r"=\s*[-+]?0\d": "a number may not begin with a zero; text needs quotes around it",
    r"^\s*\w[^=]*$": "a setting is written name = value, and a title or comment begins with #",
}


def explain_syntax(error: ValueError, text: str) -> str:
    """Where tomllib refused the file's `text`, and what to write instead."""
    # Its words are not passed on: they are a parser's, and may quote part of a password.
    place = re.search(r"at (line (\d+), column \d+)", str(error))
    where = place[1] if place else "at its end"
    line = text.split("\n")[int(place[2]) - 1] if place else text.rstrip().rpartition("\n")[2]
    causes = (cause for form, cause in _SYNTAX_FAULTS.items() if re.search(form, str(error)))
    if cause := next(causes, None):
        return f"{where}: {cause}"
    bare = re.sub(f"{_STRING}|(#.*)", lambda found: "" if found[1] else '""', line)
    hints = (advice for form, advice in _COMMON_MISTAKES.items() if re.search(form, bare))
    return f"{where}: {next(hints, _USUAL_FORM)}"


def explain_setting(error: ValidationError, root: type[BaseModel]) -> str:
    """One of pydantic's errors as `setting: cause`, with advice for a common mistake."""
    # A misspelt key also leaves a required one missing; the misspelling is the cause.
    first = min(error.errors(), key=lambda each: each["type"] not in _UNKNOWN_KEY)
    place, kind, value = first["loc"], first["type"], first["input"]
    setting = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in place)[1:]
    cause = cause_of(first)
    if kind in _UNKNOWN_KEY:
        section = tuple(key for key in place[:-1] if isinstance(key, str))
        cause = "unknown setting" + _suggestion(str(place[-1]), section, root)
    elif kind == "string_pattern_mismatch":
        cause = "is not a bare name (no spaces, no http://, no login)"
    elif kind in ("float_parsing", "int_parsing") and re.search(r"\d,\d", str(value)):
        cause = _DECIMAL_COMMA
    elif kind in ("literal_error", "enum") and f"'{str(value).lower()}'" in cause:
        cause += ", in lower case"
    elif kind in ("literal_error", "int_type") and isinstance(value, str) and value.isdigit():
        cause += ", without quotes"
    elif kind in ("model_type", "dataclass_type") and place and isinstance(place[-1], str):
        cause = f"is a section; write [{setting}] on a line of its own, and its settings below"
    elif kind == "tuple_type" and isinstance(value, dict):
        cause = f"write [[{setting}]], with double brackets"
    message = f"{setting}: {cause}" if setting else cause
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in message)


def _suggestion(key: str, section: tuple[str, ...], root: type[BaseModel]) -> str:
    """A "did you mean" for an unknown key: from its section, unless another has a closer one."""
    homes = dict(_sections(root))

    def score(candidate: tuple[tuple[str, ...], str]) -> float:
        home, name = candidate
        likeness = difflib.SequenceMatcher(None, key.lower(), name).ratio()
        # Elsewhere there are many more keys to resemble by chance.
        return likeness if home == section else likeness - 0.1 if likeness >= 0.75 else 0.0

    candidates = [(home, name) for home, (_, names) in homes.items() for name in names]
    home, name = best = max(candidates, key=score)
    if score(best) < 0.5:
        return ""
    if home == section:
        return f"; did you mean {name}?"
    places = [homes[each[0]][0] for each in candidates if each[1] == name]
    return f"; did you mean {name} {' or '.join(places[:3])}?"


def _sections(
    annotation: Any, path: tuple[str, ...] = (), repeated: bool = False
) -> Iterator[tuple[tuple[str, ...], tuple[str, list[str]]]]:
    """For each section: its path, the words that name it in a message, and its keys."""
    if origin := get_origin(annotation):
        for argument in get_args(annotation)[: 1 if origin is Annotated else None]:
            yield from _sections(argument, path, repeated or origin in (tuple, list))
        return
    fields: dict[str, Any]
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {name: field.annotation for name, field in annotation.model_fields.items()}
    elif isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
        fields = {field.name: field.type for field in dataclasses.fields(annotation)}
    else:
        return
    heading = ("in [[{}]]" if repeated else "in [{}]").format(".".join(path))
    yield path, (heading if path else "at the top, before any section", list(fields))
    for name, inner in fields.items():
        yield from _sections(inner, (*path, name))
