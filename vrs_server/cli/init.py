"""`init`: a configuration to start from."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Option

from models.errors import InputError
from models.formats.atomic import atomic_write
from vrs_server.cli.terminal import say


def init(config: Annotated[Path, Option(help="The file to write.")] = Path("vrs.toml")) -> None:
    """Write a commented configuration for RBMC-IP."""
    if config.exists():
        raise InputError(f"{config}: exists already; move it away, or name another with --config")
    with atomic_write(config) as stream:
        # From the parent package, since importing `config` would load the whole engine.
        stream.write((files("vrs_server") / "config" / "example.toml").read_bytes())
    say(f"Wrote {config}. Set RBMC_USER and RBMC_PASSWORD, then run")
    say("`vrs-server users add NAME`, `vrs-server check` and `vrs-server serve`.")
