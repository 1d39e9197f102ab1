"""Our own words for pydantic's errors. They never quote the value, which may be a password."""

from collections.abc import Mapping
from typing import Any

_NUMBER, _WHOLE = "must be a number", "must be a whole number"
_CAUSES = {
    "missing": "is missing",
    "extra_forbidden": "is not known; check its spelling",
    "greater_than": "must be over {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be under {lt}",
    "less_than_equal": "must be at most {le}",
    "string_too_long": "must have at most {max_length} characters",
    "string_too_short": "must have at least {min_length} characters",
    "too_long": "must have at most {max_length} items",
    "too_short": "must have at least {min_length} items",
    "literal_error": "must be {expected}",
    "enum": "must be {expected}",
    "finite_number": _NUMBER,
    "json_invalid": "is not valid JSON; check its quotes and commas, and quote a number like 1,5",
    "value_error": "{error}",
}
_BY_TYPE = {
    "float": _NUMBER,
    "int": _WHOLE,
    "bool": "must be true or false",
    "string": "must be text, in quotes",
    "path": "must be a path, in quotes",
    "date": "must be a date, such as 2026-03-12",
    **dict.fromkeys(("list", "tuple", "frozen", "set"), "must be a list, in square brackets"),
    **dict.fromkeys(("model", "dict", "dataclass"), "must be a set of named values"),
}


def cause_of(error: Mapping[str, Any]) -> str:
    """What is wrong with a value, to follow its name. `error` is from `ValidationError`."""
    kind, context = error["type"], error.get("ctx", {})
    if kind == "value_error" and not context:  # raised by hand, in our words already
        return str(error["msg"])
    if cause := _CAUSES.get(kind):
        return cause.format_map(
            {
                key: f"{each:.12g}" if isinstance(each, float) else each
                for key, each in context.items()
            }
        )
    return _BY_TYPE.get(kind.partition("_")[0], "is not valid")
