"""`check` and `serve`."""

import asyncio
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from models.errors import InputError
from vrs_server.cli.terminal import Hangups, open_listeners, run_until_stopped, say
from vrs_server.config import load_config, with_sources
from vrs_server.service.probe import antenna_warnings, try_all
from vrs_server.service.service import Service
from vrs_server.service.warmup import warm_up

if TYPE_CHECKING:
    from vrs_server.api.backend import Backend

ConfigPath = Annotated[Path, typer.Option("--config", help="The configuration file.")]
_DEFAULT_CONFIG = Path("vrs.toml")


class Role(enum.StrEnum):
    """The choices of `--role`: the whole service in one process, or a part of a cluster."""

    SINGLE = "single"
    INGEST = "ingest"
    CASTER = "caster"


def check(config: ConfigPath = _DEFAULT_CONFIG) -> None:
    """Validate the configuration and its files, and try each source.

    It tries each pinned stream and each sourcetable, but cannot try a base that pushes. It warns of
    a missing ANTEX file, and of antennas that leave a pinned station without baselines.
    """
    service = _load(config)
    say(f"{config}: valid")
    warm_up()
    failed = []

    async def run() -> None:
        async for name, result in try_all(service.sources):
            if isinstance(result, InputError):
                failed.append(name)
            say(f"{name}: {'FAILED, ' * isinstance(result, InputError)}{result}")
        for warning in [*await antenna_warnings(service), *service.listener.warnings()]:
            say(f"warning: {warning}")

    asyncio.run(run())
    if failed:
        raise InputError(f"{config}: sources: no usable data from {', '.join(failed)}")


def serve(
    config: ConfigPath = _DEFAULT_CONFIG,
    role: Annotated[Role, typer.Option(help="This process's part in a cluster.")] = Role.SINGLE,
) -> None:
    """Run the live service. SIGHUP has it take up its configuration again.

    Ctrl-C or SIGTERM ends every stream and exits with status 0, without waiting for slow rovers. In
    the first seconds, while Python loads the program, SIGHUP still ends it.
    """
    hangups = Hangups()
    if role is Role.SINGLE:
        service, backend = _load(config), None
        service.listener.keep_history()
    else:
        service, backend = _join(config, role)
    if role is not Role.CASTER:
        service.keep_state()
    service.reloader.path = config
    service.warm_up()

    async def run() -> None:
        with hangups.calling(service.reloader.ask):
            async with open_listeners(service, backend):
                await asyncio.Event().wait()

    run_until_stopped(run())


def _join(path: Path, role: Role) -> tuple[Service, "Backend"]:
    config = load_config(path)
    if not config.cluster.nats:
        raise InputError(f'{path}: --role {role} needs nats = "nats://HOST:4222" in [cluster]')
    # Here, so that one process alone never loads the NATS client.
    from vrs_server.cluster.caster import CasterNode
    from vrs_server.cluster.ingest import Ingest

    if role is Role.CASTER:
        node = CasterNode(config)
        node.keep_history()
        return node, node.backend
    ingest = Ingest.from_config(with_sources(config, path))
    ingest.keep_history()
    return ingest, ingest.backend


def _load(path: Path) -> Service:
    return Service.from_config(with_sources(load_config(path), path))
