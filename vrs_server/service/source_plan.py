"""The `[[sources]]` and the station list, checked against each other before any stream changes."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from models.errors import InputError
from models.formats.station_list import read_stations
from models.observations import StationInfo
from vrs_server.config import Config
from vrs_server.config.sources import SourceConfig
from vrs_server.service.accounts import AccountKey, check_limit


class Pin(NamedTuple):
    """A stream that is always open, or that a base may always push."""

    source: SourceConfig
    mountpoint: str


class SourcePlan(NamedTuple):
    """The streams that a configuration asks for."""

    pins: list[Pin]
    accounts: Mapping[AccountKey, list[SourceConfig]]
    """The sources that we connect to. A plain TCP port counts as an account with no limit."""
    listed: Mapping[str, StationInfo]


def plan_sources(config: Config) -> SourcePlan:
    """Reads the station list. Raises InputError."""
    accounts = defaultdict(list)
    for source in config.sources:
        if source.kind != "push":
            accounts[source.account].append(source)
    for sources in accounts.values():
        check_limit(sources)
    listed = read_stations(config.files.stations) if config.files.stations else {}
    pins = [Pin(source, name) for source in config.sources for name in source.mountpoints]
    codes, pushed = set(), set()
    for source, name in pins:
        if (code := code_of(name)) in listed and code in codes:
            raise InputError(
                f"{config.files.stations}: {code} fits {name} and another "
                "mountpoint; keep only one stream of a listed station"
            )
        if source.kind == "push" and name.upper() in pushed:
            raise InputError(f"sources: two bases push to {name}")
        codes.add(code)
        if source.kind == "push":
            pushed.add(name.upper())
    _check_own_bases(config, pins, listed)
    return SourcePlan(pins, dict(accounts), listed)


def _check_own_bases(config: Config, pins: list[Pin], listed: Mapping[str, StationInfo]) -> None:
    names = [name.upper() for source, name in pins if source.survey]
    codes = {code_of(name) for source, name in pins if not source.survey}
    for source, name in pins:
        if not source.survey:
            continue
        if names.count(name.upper()) > 1 or name.upper() in codes:
            raise InputError(f"sources: {name} also names another station; rename the base")
        if code_of(name) in listed:
            raise InputError(
                f"{config.files.stations}: {code_of(name)} has coordinates here, but {name} has "
                "survey = true; take it out of the list, or rename the base"
            )
        if source.users and config.caster.anonymous:
            raise InputError(
                f"sources: {name} cannot be kept to its users, since with caster.anonymous "
                "a rover may give any name"
            )


def code_of(mountpoint: str) -> str:
    return mountpoint[:4].upper()
