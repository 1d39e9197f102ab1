"""Typer's commands and groups, with our own reading of values, messages and help.

Typer's messages are those of whichever library checks its values, and vary by its version. So each
value is read here first, and Typer gets only what it will accept. Typer's own classes for contexts
and parameters have moved between versions, and are typed as `Any`.
"""

import contextlib
import difflib
import os
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from models.errors import InputError
from vrs_server.cli.help import Row, examples, help_page, parameter_rows, typed_name
from vrs_server.cli.logs import complain
from vrs_server.cli.values import Value, values_of

_USAGE_ERROR: Any = typer.BadParameter.__base__
_PART_OF_A_POSITION = re.compile(r"""[-+−]?[0-9][0-9.,°º'"]*[NSEWLO]?|[NSEWLO]""")


class Mistake(typer.BadParameter):
    """A command line that cannot be understood. The exit status is 2."""

    def __init__(self, cause: str, ctx: Any) -> None:
        super().__init__(cause, ctx)
        self._advice = [f"Example: {each}" for each in examples(ctx.command.epilog)[:1]]
        self._advice.append(f"`{ctx.command_path} --help` tells more.")

    def format_message(self) -> str:
        return self.message

    def show(self, file: Any = None) -> None:
        complain("\n".join([self.message, *self._advice]))


class _Plain:
    """What commands and groups share."""

    params: list[Any]
    callback: Any
    help: str | None
    epilog: str | None

    @cached_property
    def values(self) -> dict[str, Value]:
        return values_of(self.callback)

    def make_parser(self, ctx: Any) -> Any:
        parser = super().make_parser(ctx)  # type: ignore[misc]
        split = parser.parse_args

        def parse_args(args: list[str]) -> Any:
            if "--help" not in args:
                self._count_values(ctx, args)
            try:
                given, rest, order = split(args=args)
            except _USAGE_ERROR as error:
                raise Mistake(self._explain(error), ctx) from None
            return ({"help": True} if given.get("help") else self._read(ctx, given)), rest, order

        parser.parse_args = parse_args
        return parser

    def _count_values(self, ctx: Any, args: list[str]) -> None:
        """Refuse a position in too few or too many words: the rest would be taken for files."""
        for param in self.params:
            value = self.values[param.name]
            for at in (
                at + 1 for at, word in enumerate(args) if value.reader and word in param.opts
            ):
                own, following = args[at : at + param.nargs], args[at + param.nargs :][:1]
                takes = f"{args[at - 1]} takes {param.nargs} values, {value.placeholder}"
                if len(own) < param.nargs or any(word.startswith("--") for word in own):
                    raise Mistake(
                        f"{takes}, with spaces between them. A shell takes ' and \" for quotes, "
                        "so write minutes and seconds like 1:27:00.5S",
                        ctx,
                    )
                if any(map(_is_part_of_a_position, following)):
                    raise Mistake(
                        f"{takes}, but {following[0]!r} follows them. Write each without spaces, "
                        "like 1:27:00.5S or 22S, or put it in quotes",
                        ctx,
                    )

    def _explain(self, error: Any) -> str:
        option = getattr(error, "option_name", None)
        for param in self.params:
            if option in param.opts:
                wanted = self.values[param.name].placeholder
                return (
                    f"{option} must be followed by {wanted}"
                    if wanted
                    else f"{option} takes no value"
                )
        if option is None:
            return str(error.format_message())
        close = " or ".join(sorted(getattr(error, "possibilities", None) or ()))
        return f"No such option: {option}" + (f"; did you mean {close}?" if close else "")

    def _read(self, ctx: Any, given: dict[str, Any]) -> dict[str, Any]:
        """The values given, as Typer reads them. A position's fault is an InputError."""
        for param in self.params:
            value, typed = self.values[param.name], given.get(param.name)
            name = typed_name(param, value)
            if not isinstance(typed, str | list | tuple):
                typed = os.environ.get(param.envvar) or None if param.envvar else None
            if typed is None or typed == ():
                if param.required:
                    raise Mistake(f"Missing {param.param_type_name} {name}. {param.help}", ctx)
                continue
            try:
                if value.reader:
                    given[param.name] = value.reader.read(*typed)
                elif isinstance(typed, str):
                    given[param.name] = value.read(typed)
                else:
                    given[param.name] = type(typed)(map(value.read, typed))
            except ValueError as error:
                cause = f"{name.split()[0]}: {error}"
                raise (InputError(cause) if value.reader else Mistake(cause, ctx)) from None
        return given

    def _page(self, ctx: Any, operands: str, rows: list[Row]) -> str:
        rows += parameter_rows(self.params, self.values)
        rows.append(("Options", "--help", "Show this."))
        usage = f"{ctx.command_path} {operands}".strip()
        return help_page(usage, self.help or "", self.epilog, rows)


class Command(_Plain, TyperCommand):
    def get_help(self, ctx: Any) -> str:
        needed = [
            typed_name(param, self.values[param.name])
            for param in self.params
            if param.required or param.param_type_name == "argument"
        ]
        return self._page(ctx, " ".join([*needed, "[OPTIONS]"]), [])

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.allow_extra_args = True  # to refuse them here, without quoting what may be a password
        try:
            rest = super().parse_args(ctx, args)
        except Mistake:
            raise
        except _USAGE_ERROR as error:  # a file that may not be read
            raise Mistake(error.format_message(), ctx) from None
        if rest:
            raise Mistake("there are too many arguments; put a value with spaces in quotes", ctx)
        return rest

    def invoke(self, ctx: Any) -> Any:
        """Run the command, within the context that the process gave as `obj`, if it gave one."""
        with (ctx.obj or contextlib.nullcontext)():
            return super().invoke(ctx)


class Group(_Plain, TyperGroup):
    def summaries(self) -> list[Row]:
        return [
            ("Commands", name, (command.help or "").partition("\n")[0])
            for name, command in self.commands.items()
        ]

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in (names := list(self.commands)):
            close = next(iter(difflib.get_close_matches(args[0], names)), None)
            advice = f"did you mean {close}?" if close else f"give one of {', '.join(names)}"
            raise Mistake(f"No such command: {args[0]}; {advice}", ctx)
        return super().resolve_command(ctx, args)

    def get_help(self, ctx: Any) -> str:
        return self._page(ctx, "[OPTIONS] COMMAND ...", self.summaries())


class App(typer.Typer):
    """A group of commands. A command's `epilog` holds its examples, one on each line."""

    def __init__(self, cls: type[Group] = Group, **settings: Any) -> None:
        super().__init__(
            cls=cls,
            no_args_is_help=True,
            add_completion=False,
            pretty_exceptions_enable=False,
            rich_markup_mode=None,
            **settings,
        )

    def command(self, name: str | None = None, **settings: Any) -> Callable[[Any], Any]:
        return super().command(name, cls=Command, **settings)


def _is_part_of_a_position(word: str) -> bool:
    return bool(_PART_OF_A_POSITION.fullmatch(word)) and not os.path.exists(word)  # noqa: PTH110
