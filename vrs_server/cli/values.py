"""What each option takes, as its annotation says, and the reading of what was typed for it."""

import contextlib
import datetime as dt
import enum
import inspect
import math
import sys
import typing
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer.models import ParameterInfo

_ANY_MOMENT = dt.datetime(2026, 3, 25, 14, 0)


@dataclass(frozen=True, slots=True)
class ReadAs:
    """In an option's annotation: `read` takes its texts and gives its values, or an InputError."""

    read: Callable[..., tuple[object, ...]]


@dataclass(frozen=True, slots=True)
class Value:
    """The kind of value that one option or argument takes."""

    kind: type
    info: ParameterInfo
    reader: ReadAs | None

    @property
    def choices(self) -> list[str]:
        return [str(each.value) for each in self.kind] if issubclass(self.kind, enum.Enum) else []

    @property
    def placeholder(self) -> str:
        """The word that stands for it in the help."""
        if self.info.metavar or self.choices:
            return self.info.metavar or "|".join(self.choices)
        if self.kind is dt.datetime:
            return "YYYY-MM-DD"
        return {bool: "", int: "N", float: "NUMBER", Path: "FILE"}.get(self.kind, "TEXT")

    @property
    def limits(self) -> str:
        low, high = self.info.min, self.info.max
        if low is None:
            return "" if high is None else f"at most {high}"
        return f"at least {low}" if high is None else f"from {low} to {high}"

    def read(self, text: str) -> str:
        """The text as Typer reads it. Raises ValueError, which says what to type instead."""
        if self.choices:
            if (word := text.strip().lower().replace(",", ".")) not in self.choices:
                raise ValueError(f"{text!r} is not a choice; give {' or '.join(self.choices)}")
            return word
        if self.kind in (int, float):
            return self._number(text)
        if self.kind is dt.datetime and (formats := self.info.formats):
            for form in formats:
                with contextlib.suppress(ValueError):
                    dt.datetime.strptime(text.strip(), form)
                    return text.strip()
            like = " or ".join(_ANY_MOMENT.strftime(form) for form in formats[:2])
            raise ValueError(f"{text!r} is no date; write it like {like}, with the year first")
        if self.kind is Path and not text:
            raise ValueError("is empty; give a file's name")
        if self.kind is Path and '"' in text and sys.platform == "win32":
            raise ValueError("has a quote in it; on Windows, leave out a \\ before a closing quote")
        return text

    def _number(self, text: str) -> str:
        from models.positions import parse_number  # it brings numpy, which `--help` does without

        low = -math.inf if self.info.min is None else self.info.min
        high = math.inf if self.info.max is None else self.info.max
        wanted = f"give a {'whole ' * (self.kind is int)}number {self.limits}".rstrip()
        wanted = wanted.replace("number at", "number of at")
        try:
            value = float(text)
        except ValueError:
            try:
                value = parse_number(text, within=(low, high))
            except ValueError as error:
                if "ambiguous" in str(error):
                    raise
                raise ValueError(f"{text!r} is not a number; {wanted}") from None
        # Without limits, NaN is left to the command.
        if (self.limits and not low <= value <= high) or (self.kind is int and value % 1 != 0):
            raise ValueError(f"{text!r} will not do; {wanted}")
        return str(self.kind(value))


def values_of(callback: Callable[..., object] | None) -> dict[str, Value]:
    """What each parameter of a command's function takes, by its name."""
    hints = typing.get_type_hints(inspect.unwrap(callback), include_extras=True) if callback else {}
    values = {}
    for name, hint in hints.items():
        kind, *notes = typing.get_args(hint) if typing.get_origin(hint) is Annotated else (hint,)
        info = next((note for note in notes if isinstance(note, ParameterInfo)), ParameterInfo())
        reader = next((note for note in notes if isinstance(note, ReadAs)), None)
        values[name] = Value(next(_leaves(kind), str), info, reader)
    return values


def _leaves(hint: Any) -> Iterator[type]:
    for inner in typing.get_args(hint):
        yield from _leaves(inner)
    if not typing.get_args(hint) and hint is not type(None):
        yield hint
