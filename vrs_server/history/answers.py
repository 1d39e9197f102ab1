"""What the history tells of a day or a week. The API gives these as they are."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from vrs_server.history.tally import Ending

Span = Literal["day", "week"]
Series = list[float | None]
_Share = Annotated[
    float | None,
    Field(description="Seconds online over seconds online or offline; null if there were none"),
]


class Downtime(BaseModel):
    """A time when the service itself did not run. Breaks under a minute apart are joined."""

    start: dt.datetime = Field(description="After a `lost` run it may be up to 30 s early")
    end: dt.datetime = Field(description="When it ran again")
    down_s: int = Field(description="How long it did not run, between `start` and `end`")
    breaks: int = Field(description="How many are joined here")
    ending: Ending = Field(
        description="Of the run before the last break: `stopped` by a signal, `lost` in a crash or "
        "a power cut, or `stalled` for over 10 s, as on a machine that sleeps"
    )


class Outage(BaseModel):
    """A time offline while the service ran. Those under 5 minutes apart are joined."""

    start: dt.datetime = Field(description="A silence is noticed about 4 s after the last epoch")
    end: dt.datetime | None = Field(description="Null while it lasts")
    offline_s: int = Field(description="The time offline between `start` and `end`")
    drops: int = Field(description="Changes from online to offline; 0 if it was not online before")
    cause: str | None = Field(description="The last one, as a station's `problem` gave it")


class Window(BaseModel):
    """The time that an answer covers."""

    start: dt.datetime = Field(description="The start of each series' first step")
    step_s: int = Field(description="The length of each step of a series")
    since: dt.datetime = Field(description="Nothing is known from before this; `start` or later")
    until: dt.datetime = Field(description="Nothing is known from after this; usually the present")
    downtime: list[Downtime] = Field(description="When the service did not run, oldest first")
    problem: str | None = Field(description="Why the history is not being stored at present")


class StationSummary(BaseModel):
    """How available one station was. Time when it was not wanted is left out."""

    code: str = Field(description="The station")
    availability: _Share
    offline_s: int = Field(description="While the service ran and wanted the station")
    availabilities: Series = Field(description="`availability` in each step")


class ServiceHistory(Window):
    """When the service ran, and how available each station was."""

    outages: list[Outage] = Field(description="When it ran with no station online, oldest first")
    stations: list[StationSummary] = Field(description="Those that were wanted at some time")


class BaselineHistory(BaseModel):
    """The fixed share of the baseline to one neighbour."""

    neighbour: str = Field(description="The station at the other end")
    fixed_share: float = Field(description="Of all its observations above 15° in this time")
    fixed_shares: Series = Field(description="In each step; null without observations")


class StationHistory(StationSummary, Window):
    """One station's outages and series. A series is null in a step without data."""

    outages: list[Outage] = Field(description="Oldest first. Being taken out counts as offline")
    latencies_s: Series = Field(description="The mean in each step")
    highest_latencies_s: Series = Field(description="The highest in each step, sampled each second")
    satellites: Series = Field(description="The mean number of usable satellites in each step")
    fewest_satellites: Series = Field(description="The least in each step, sampled each second")
    baselines: list[BaselineHistory] = Field(description="By neighbour")
