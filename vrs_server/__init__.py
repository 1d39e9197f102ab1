"""An open real-time virtual reference station service.

The names in `__all__` are its public Python interface. They load when first used, so that importing
one subpackage does not import all the others.
"""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vrs_server.interface import (
        InputError,
        Observations,
        from_degrees,
        from_utm,
        virtual_epochs,
    )
    from vrs_server.version import __version__

__all__ = [
    "InputError",
    "Observations",
    "__version__",
    "from_degrees",
    "from_utm",
    "virtual_epochs",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "__version__":
        return importlib.import_module("vrs_server.version").__version__
    _refuse_namesakes()
    return getattr(importlib.import_module("vrs_server.interface"), name)


def _refuse_namesakes() -> None:
    """Name a program's own `models` or `ntrip`, which Python cannot hold beside ours."""
    for package, ours in (("models", "gpstime.py"), ("ntrip", "gga.py")):
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and not Path(spec.origin).with_name(ours).exists():
            raise ImportError(
                f"{spec.origin} hides the package `{package}` that vrs_server needs; rename it, "
                "or run `python -m vrs_server`, which is not affected"
            )


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
