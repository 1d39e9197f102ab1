"""The `vrs-server` command. A command's modules are imported only when it is asked for."""

import importlib
import sys
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple

import typer

from models.errors import InputError
from vrs_server.cli.logs import LogFormat, complain, start_logging
from vrs_server.cli.parsing import App, Group
from vrs_server.cli.process import prepare_process, running_a_command

_FILES, _SERVICE, _MODELS = "Working with files", "Running the service", "Atmosphere and products"


class _Entry(NamedTuple):
    """A command, or without an example a group of them. `source` is its module and name."""

    section: str
    source: str
    summary: str
    example: str | None = None


_ENTRIES = {
    "replay": _Entry(
        _FILES,
        "replay.replay",
        "Make a virtual station from stations' files or a recording.",
        "replay bele0101.zip --llh -1.45 -48.40 10 --out vrs.rnx\n"
        "replay day/ --llh 1:27:00,0S 48:24:00O 10 --marker P1 --out p1.rnx\n"
        "replay day/ --utm 22S 789322.74 9839564.89 10 --out vrs.24o",
    ),
    "validate": _Entry(
        _FILES,
        "validate.validate",
        "Measure what a network delivers, with each station left out.",
        "validate day/ --stations stations.csv --plot errors.png",
    ),
    "stations": _Entry(_FILES, "stations.app", "Find reference stations, and their coordinates."),
    "inspect": _Entry(
        _FILES,
        "inspect.inspect",
        "Show what a stream or log carries, and whether it will do.",
        "inspect base.rtcm3 --orbits brdc0100.24n",
    ),
    "demo": _Entry(
        _SERVICE, "demo.demo", "Run the service on simulated stations.", "demo --flaky SJRP"
    ),
    "init": _Entry(_SERVICE, "init.init", "Write a commented configuration.", "init"),
    "check": _Entry(
        _SERVICE, "serve.check", "Validate the configuration, and try each source.", "check"
    ),
    "serve": _Entry(_SERVICE, "serve.serve", "Run the live service.", "serve --config vrs.toml"),
    "status": _Entry(
        _SERVICE,
        "status.status",
        "Show a running service's state.",
        "status --url http://127.0.0.1:8000",
    ),
    "users": _Entry(_SERVICE, "users.app", "Manage the rovers' accounts."),
    "troposphere": _Entry(
        _MODELS,
        "troposphere.troposphere",
        "Print the troposphere models side by side.",
        "troposphere --llh -1.45 -48.40 10 --time 2026-03-01T12:00",
    ),
    "vtec": _Entry(_MODELS, "vtec.app", "Estimate VTEC maps, and train and score the forecast."),
    "products": _Entry(_MODELS, "products.app", "Download orbits, atmosphere and antennas."),
}


class _Commands(Mapping[str, Any]):
    """The commands by name, each built when it is looked up."""

    def __getitem__(self, name: str) -> Any:
        entry = _ENTRIES[name]
        module, _, attribute = entry.source.partition(".")
        found = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
        if isinstance(found, App):
            return typer.main.get_group(found)
        alone = App()
        alone.command(name, epilog=entry.example)(found)
        return typer.main.get_command(alone)

    def __iter__(self) -> Iterator[str]:
        return iter(_ENTRIES)

    def __len__(self) -> int:
        return len(_ENTRIES)


class _Main(Group):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _Commands()  # type: ignore[assignment]

    def list_commands(self, ctx: object) -> list[str]:
        return list(_ENTRIES)

    def summaries(self) -> list[tuple[str, str, str]]:
        return [(entry.section, name, entry.summary) for name, entry in _ENTRIES.items()]


app = App(
    cls=_Main,
    help="A real-time virtual reference station (VRS) service for GNSS rovers.",
    epilog="demo\nreplay --help",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from vrs_server.version import __version__

        print(f"vrs-server {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    log_format: Annotated[
        LogFormat, typer.Option(envvar="VRS_LOG_FORMAT", help="json logs one object a line.")
    ] = LogFormat.TEXT,
) -> None:
    start_logging(log_format)


def main() -> None:
    prepare_process()
    try:
        app(obj=running_a_command)
    except InputError as error:
        complain(str(error))
        sys.exit(1)
