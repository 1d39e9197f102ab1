"""`products update`."""

import asyncio
import logging
from pathlib import Path
from typing import Annotated

import typer

from models import gpstime
from models.errors import InputError
from vrs_server.cli.parsing import App
from vrs_server.cli.terminal import say
from vrs_server.clock import wall_clock_s
from vrs_server.config import load_config
from vrs_server.downloads.scheduler import DownloadScheduler, ProductReport
from vrs_server.products import ProductStore

app = App(help="Downloaded orbits, atmosphere and antennas.")


@app.command(epilog="products update --config vrs.toml")
def update(
    config: Annotated[Path, typer.Option(help="The configuration file.")] = Path("vrs.toml"),
) -> None:
    """Bring the cache up to date once, as `serve` does on its schedule.

    It prints a line for each product, and exits with 1 if any failed. A running service that shares
    the cache takes up the new files at its next round.
    """
    settings = load_config(config)
    if not settings.downloads.keeps_any:
        raise InputError(f"{config}: downloads.enabled: is false; set it to true to download")
    day = settings.recording_date
    now_s = gpstime.from_date(day) + gpstime.DAY_S / 2 if day else wall_clock_s()
    scheduler = DownloadScheduler(
        settings.downloads, ProductStore(settings.models), lambda: now_s, settings.recording.folder
    )
    logging.getLogger("vrs_server.downloads").setLevel(logging.ERROR)  # the lines below say it all
    asyncio.run(scheduler.update())
    for report in scheduler.reports():
        say(_line(report))
    if failed := [report.product for report in scheduler.reports() if report.error]:
        raise InputError(f"not up to date: {', '.join(failed)}")


def _line(report: ProductReport) -> str:
    held = report.source or ""
    if report.valid_until_s is not None:
        held += f", valid until {gpstime.to_text(report.valid_until_s)}"
    if report.error is None:
        return f"{report.product}: ok, {held}"
    return f"{report.product}: FAILED, {report.error}" + (f"; holding {held}" if held else "")
