"""A station's stream in the API's terms."""

from typing import Literal

from pydantic import BaseModel, Field

from vrs_server.core.latency import Untimely
from vrs_server.service.upstream import Upstream


class Stream(BaseModel):
    """The connection that delivers a station's data, and its counters."""

    kind: Literal["ntrip", "tcp", "push"] = Field(
        description="A caster's mountpoint, a raw port, or a base that pushes"
    )
    source: str = Field(description="host:port/mountpoint, or the part that its kind has")
    pinned: bool = Field(description="False if it is opened only when rovers need it")
    wanted: bool = Field(description="Pinned, or selected for a rover")
    ephemerides_only: bool = Field(description="It has sent ephemerides, and is no station")
    connected: bool = Field(description="The present connection has delivered a valid frame")
    connections: int = Field(description="Connections that delivered")
    last_error: str | None = Field(description="Why a connection last failed")
    latency_s: float | None = Field(description="From the last epoch's time to its arrival")
    messages: dict[int, int] = Field(description="Frames decoded, by RTCM message number")
    unknown_messages: dict[int, int] = Field(
        description="Frames not decoded, by RTCM message number"
    )
    unknown_signals: int = Field(description="MSM signals left out for an unknown id")
    malformed_frames: int = Field(description="With a good checksum and unreadable content")
    crc_errors: int = Field(description="Frames with a wrong checksum")
    stale_epochs: int = Field(description="Refused for coming too late")
    future_epochs: int = Field(description="Refused for being ahead of the clock")
    duplicated_epochs: int = Field(description="Refused for having come before")
    out_of_order_epochs: int = Field(description="Refused for following a later one")
    position_changes: int = Field(description="Of the position that it tells")
    format_changes: int = Field(description="Between legacy and MSM, or between MSM levels")
    station_id_changes: int = Field(description="Each is taken as another station")


def stream_of(upstream: Upstream) -> Stream:
    feed, timeliness = upstream.stream.feed, upstream.stream.timeliness
    counts, latency_s, refused = feed.decoder.counts, timeliness.latency_s, timeliness.refused
    return Stream(
        kind=upstream.source.kind,
        source=upstream.address,
        pinned=upstream.is_pinned,
        wanted=upstream.is_wanted,
        ephemerides_only=upstream.has_only_ephemerides,
        connected=upstream.connected,
        connections=upstream.connections,
        last_error=upstream.last_error,
        latency_s=None if latency_s is None else round(latency_s, 3),
        messages=counts.messages,
        unknown_messages=counts.unknown_messages,
        unknown_signals=counts.unknown_signals,
        malformed_frames=counts.malformed,
        crc_errors=upstream.crc_errors,
        stale_epochs=refused[Untimely.STALE],
        future_epochs=refused[Untimely.FUTURE],
        duplicated_epochs=refused[Untimely.DUPLICATED],
        out_of_order_epochs=refused[Untimely.OUT_OF_ORDER],
        position_changes=feed.position_changes,
        format_changes=feed.format_changes,
        station_id_changes=feed.takeovers,
    )
