"""`--help` as plain text, which every console can show: options in groups, and examples."""

import enum
import inspect
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from vrs_server.cli.values import Value

Row = tuple[str, str, str]
"""A line of the help: the heading that it stands under, what is typed, and what it does."""

_WIDEST_NAME, _WIDEST_PAGE = 28, 100


def help_page(usage: str, about: str, epilog: str | None, rows: Iterable[Row]) -> str:
    width = max(60, min(shutil.get_terminal_size().columns, _WIDEST_PAGE) - 1)
    parts = [f"Usage: {usage}"]
    parts += [textwrap.fill(each, width) for each in inspect.cleandoc(about).split("\n\n")]
    if typed := examples(epilog):
        parts.append("\n  ".join([f"Example{'s' * (len(typed) > 1)}:", *typed]))
    groups: dict[str, list[tuple[str, str]]] = {}
    for heading, name, text in rows:
        groups.setdefault(heading, []).append((name, text))
    groups["Options"] = groups.pop("Options")  # those without a group come last
    lengths = [len(name) for group in groups.values() for name, _ in group]
    indent = 4 + max(length for length in lengths if length <= _WIDEST_NAME)
    for heading, group in groups.items():
        lines = [f"{heading}:"]
        for name, text in group:
            wrapped = textwrap.wrap(text, width - indent, break_on_hyphens=False)
            first = wrapped.pop(0) if wrapped and len(name) <= _WIDEST_NAME else ""
            lines += [f"  {name}".ljust(indent) + first, *(" " * indent + w for w in wrapped)]
        parts.append("\n".join(map(str.rstrip, lines)))
    return "\n\n".join(parts)


def examples(epilog: str | None) -> list[str]:
    """A command's examples. Its `epilog` has one on each line, without the program's name."""
    return [f"vrs-server {line}" for line in (epilog or "").splitlines()]


def typed_name(param: Any, value: Value) -> str:
    """An option with its placeholder, or an argument's name."""
    if param.param_type_name == "argument":
        return str(value.info.metavar or param.name.upper())
    return f"{', '.join([*param.opts, *param.secondary_opts])} {value.placeholder}".rstrip()


def parameter_rows(params: Iterable[Any], values: Mapping[str, Value]) -> list[Row]:
    rows = []
    for param in sorted(params, key=lambda param: param.param_type_name != "argument"):
        value = values[param.name]
        heading = value.info.rich_help_panel or f"{param.param_type_name.title()}s"
        notes = "; ".join(filter(None, [value.limits, _default(param), _variable(param)]))
        text = f"{param.help or ''} {f'[{notes}]' if notes else ''}"
        rows.append((heading, typed_name(param, value), text))
    return rows


def _default(param: Any) -> str:
    if param.required:
        return "required"
    default = param.show_default if isinstance(param.show_default, str) else param.default
    if default is None or default is False:
        return ""
    if isinstance(default, enum.Enum):
        default = default.value
    return f"default: {default:g}" if isinstance(default, float) else f"default: {default}"


def _variable(param: Any) -> str:
    return f"or set {param.envvar}" if param.envvar else ""
