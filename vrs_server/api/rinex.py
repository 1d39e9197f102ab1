"""Virtual RINEX from the recordings, for the operator and for rovers' own logins."""

import asyncio
import math
import time
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, params
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field, field_validator

from models import gpstime
from models.errors import InputError
from models.observations import StationInfo, Vector
from vrs_server.api.callers import identifying
from vrs_server.api.errors import SmallBodyRoute, fault, refusals
from vrs_server.api.jobs import (
    JobId,
    JobStatus,
    cancel_job,
    find_job,
    job_status,
    jobs_of,
    newest_jobs,
)
from vrs_server.api.pacing import paced
from vrs_server.api.position import TypedPosition
from vrs_server.api.reports import position_of
from vrs_server.api.schema import GpsTime, Position
from vrs_server.config.mountpoints import LONGEST_OFFSET_KM
from vrs_server.core.masters import reach_of_m
from vrs_server.engine.stations import Stations
from vrs_server.offload import in_thread
from vrs_server.recording.extent import recorded_spans, recorded_stations
from vrs_server.recording.hours import Hour, list_hours, overlapping
from vrs_server.recording.span import parse_time
from vrs_server.replay.doubts import out_of_reach
from vrs_server.replay.job import Job, State
from vrs_server.replay.order import Order, Result
from vrs_server.service.service import Service

_TIME = "ISO 8601. GPS time, unless it ends in Z or an offset."
_SPANS_LAST_S = 5.0
_MARGIN_S = 60.0  # a record has the time of its arrival, or in a played log of the epoch before


class RinexOrder(TypedPosition):
    """A request for a virtual RINEX file: its position, time span and format."""

    start: str = Field(description=_TIME, examples=["2026-03-12T14:00:00"])
    end: str = Field(description=_TIME, examples=["2026-03-12T15:00:00"])
    interval_s: int = Field(default=1, ge=1, le=300, strict=True, description="Between epochs")
    version: Literal["3", "2.11"] = Field(default="3", description="RINEX 3.04, or 2.11")
    offset_km: (
        Annotated[float, Field(ge=0, le=LONGEST_OFFSET_KM, strict=True)] | Literal["auto"]
    ) = Field(default=0.0, description="How far toward the master the file's one position lies.")

    @field_validator("start", "end")
    @classmethod
    def _is_a_time(cls, text: str) -> str:
        parse_time(text)
        return text


class RinexJob(JobStatus):
    """The state of one requested virtual RINEX file."""

    file_name: str = Field(description="The name under which it is downloaded")
    size_bytes: int | None = Field(description="Null until it is `done`")
    epochs: int | None = Field(description="Null until it is `done`")
    remarks: list[str] = Field(description="The modes and models used, and any gaps, in English")
    position: Position = Field(description="As the order was understood")
    start: GpsTime = Field(description="The start that was ordered, in GPS time")
    end: GpsTime = Field(description="The end that was ordered, in GPS time")


class RecordedSpan(BaseModel):
    """A time in which the service recorded. A station may have sent for only part of it."""

    start: GpsTime = Field(description="In GPS time")
    end: GpsTime = Field(description="In GPS time")


class RinexLimits(BaseModel):
    """What may be ordered from this service."""

    recorded: list[RecordedSpan] = Field(description="Oldest first")
    gps_minus_utc_s: int = Field(description="The leap seconds by which GPS time is ahead of UTC")
    max_span_h: float = Field(description="The longest file")
    max_per_user: int = Field(description="Jobs waiting or running, with surveys")
    keep_h: float = Field(description="How long a file is kept")


def router(service: Service, operator: params.Depends) -> APIRouter:
    routes = APIRouter(
        prefix="/api/v1/rinex",
        route_class=SmallBodyRoute,
        responses=refusals(400, 401, 403, 404, 409, 411, 413, 429),
    )
    caller = Depends(identifying(service, operator))
    spans, read_s, reading = list[tuple[float, float]](), -math.inf, asyncio.Lock()

    @routes.post("", status_code=202)
    async def order_rinex(body: RinexOrder, user: Annotated[str | None, caller]) -> RinexJob:
        """Start making a virtual RINEX. Ask for the job until it is `done` or `failed`.

        A time that is not recorded, or a position beyond the reach of the stations that were
        recorded then, is refused at once with a 422.
        """
        jobs = jobs_of(service)
        return _described(await jobs.submit(await _checked(service, body, user or ""), user))

    @routes.get("")
    async def rinex_jobs(user: Annotated[str | None, caller]) -> list[RinexJob]:
        """The caller's orders, newest first: those under way, and the last 50 that have ended.

        The operator sees everyone's.
        """
        slices = paced(newest_jobs(service, Order, user), 8)
        return [_described(job) async for some in slices for job in some]

    @routes.get("/limits")
    async def rinex_limits() -> RinexLimits:
        """The times that are recorded, and the limits on an order."""
        nonlocal spans, read_s
        jobs_of(service)
        async with reading:  # anyone may ask, and the hour in progress is read anew each time
            if time.monotonic() - read_s > _SPANS_LAST_S:
                spans = await in_thread(recorded_spans, await _hours(service))
                read_s = time.monotonic()
        limits = service.config.recording.rinex
        return RinexLimits(
            recorded=[
                RecordedSpan(
                    start=gpstime.to_calendar(math.ceil(first_s)),
                    end=gpstime.to_calendar(math.floor(last_s)),
                )
                for first_s, last_s in spans
            ],
            gps_minus_utc_s=gpstime.leap_seconds(service.now_s()),
            max_span_h=limits.max_span_h,
            max_per_user=limits.max_per_user,
            keep_h=limits.keep_h,
        )

    @routes.delete("/{id}", status_code=204)
    async def cancel_rinex(id: JobId, user: Annotated[str | None, caller]) -> None:
        """Cancel an order that is waiting or running, or remove one that has ended and its file."""
        await cancel_job(service, find_job(service, Order, id, user))

    @routes.get("/{id}")
    async def rinex_job(id: JobId, user: Annotated[str | None, caller]) -> RinexJob:
        """A job's state and progress."""
        return _described(find_job(service, Order, id, user))

    @routes.get(
        "/{id}/file",
        response_class=FileResponse,
        response_description="The RINEX file, as plain text",
    )
    async def rinex_file(id: JobId, user: Annotated[str | None, caller]) -> FileResponse:
        """The file of a job that is done."""
        job = find_job(service, Order, id, user)
        if job.state is not State.DONE:
            raise HTTPException(409, f"id: the job is {job.state}, so it has no file")
        path = jobs_of(service).folder_of(job) / job.order.file_name
        if not await in_thread(path.is_file):
            raise HTTPException(404, "id: the job's file has been removed")
        return FileResponse(path, media_type="application/octet-stream", filename=path.name)

    return routes


async def _checked(service: Service, body: RinexOrder, user: str) -> Order:
    config, start_s, end_s = service.config.recording, parse_time(body.start), parse_time(body.end)
    if not 0 < end_s - start_s <= 3600 * config.rinex.max_span_h:
        raise fault(
            ("body", "end"), f"must be after start, by at most {config.rinex.max_span_h:g} h"
        )
    if end_s > service.now_s():
        raise fault(
            ("body", "end"), f"is in the future; GPS time is {gpstime.to_text(service.now_s())}"
        )
    from_s, until_s = start_s - _MARGIN_S, end_s + _MARGIN_S
    hours = overlapping(await _hours(service), from_s, until_s)
    spans = await in_thread(recorded_spans, hours)
    if not any(first_s <= until_s and last_s >= from_s for first_s, last_s in spans):
        raise fault(("body", "start"), "nothing is recorded between start and end")
    if cause := await _beyond_reach(service, hours, body.position_m, user):
        raise fault(("body", "lat_deg"), cause)
    return Order(
        body.position_m, start_s, end_s, body.interval_s, body.version, body.offset_km, user
    )


async def _hours(service: Service) -> list[Hour]:
    try:
        return await in_thread(list_hours, service.config.recording.folder)
    except InputError:
        return []


async def _beyond_reach(
    service: Service, hours: list[Hour], position_m: Vector, user: str
) -> str | None:
    """Why no station of those hours can be the position's master; None if one can, or may."""
    told_m = {each.code: each.info.position_m for each in service.core.stations}
    others = Stations(service.core.stations.products, reach_km=0.0)
    misses: list[tuple[float, float]] = []

    def is_reached() -> bool:
        for note, recorded_m, reach_m in recorded_stations(hours):
            place_m = recorded_m or told_m.get(note.code)
            if place_m is None or (note.users and user not in note.users):
                continue
            own_reach_m = reach_of_m(note.stands_alone, reach_m)
            if (away_m := math.dist(place_m, position_m)) <= own_reach_m:
                return True
            misses.append((away_m, -own_reach_m))
            if not any(each.code == note.code for each in others):
                others.add(note.code).describe(StationInfo(place_m))
        return not len(others)

    if await in_thread(is_reached):
        return None
    others.reach_m = -min(misses)[1]  # the longest that the nearest station had
    return out_of_reach(position_m, others, f"the service reached {others.reach_m / 1000:g} km")


def _described(job: Job[Order, Result]) -> RinexJob:
    result = job.result
    return RinexJob(
        **dict(job_status(job)),
        file_name=job.order.file_name,
        size_bytes=result.size_bytes if result else None,
        epochs=result.epochs if result else None,
        remarks=result.remarks if result else [],
        position=position_of(job.order.position_m),
        start=gpstime.to_calendar(job.order.start_s),
        end=gpstime.to_calendar(job.order.end_s),
    )
