"""Virtual RINEX from the recordings, for the operator and for rovers' own logins."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, params
from fastapi.responses import FileResponse
from pydantic import Field, field_validator

from models import gpstime
from models.errors import InputError
from vrs_server.api.callers import identifying
from vrs_server.api.errors import SmallBodyRoute, fault, refusals
from vrs_server.api.jobs import JobStatus, find_job, job_status, jobs_of
from vrs_server.api.position import TypedPosition
from vrs_server.config.mountpoints import LONGEST_OFFSET_KM
from vrs_server.offload import in_thread
from vrs_server.recording.hours import list_hours, overlapping
from vrs_server.recording.span import parse_time
from vrs_server.replay.jobs import Job, State
from vrs_server.replay.order import Order, Result
from vrs_server.service.service import Service

_TIME = "ISO 8601. GPS time, unless it ends in Z or an offset."


class RinexOrder(TypedPosition):
    """A request for a virtual RINEX file: its position, time span and format."""

    start: str = Field(description=_TIME, examples=["2026-03-12T14:00:00"])
    end: str = Field(description=_TIME, examples=["2026-03-12T15:00:00"])
    interval_s: int = Field(default=1, ge=1, le=300, strict=True)
    version: Literal["3", "2.11"] = "3"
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

    file_name: str
    size_bytes: int | None
    epochs: int | None
    remarks: list[str] = Field(description="The modes and models used, and any gaps.")


def router(service: Service, operator: params.Depends) -> APIRouter:
    routes = APIRouter(
        prefix="/api/v1/rinex",
        route_class=SmallBodyRoute,
        responses=refusals(400, 401, 403, 404, 409, 411, 413, 429),
    )
    caller = Depends(identifying(service, operator))

    @routes.post("", status_code=202)
    async def order_rinex(body: RinexOrder, user: Annotated[str | None, caller]) -> RinexJob:
        """Start making a virtual RINEX. Takes the operator, or a rover's Basic login."""
        jobs = jobs_of(service)
        order = replace(await _checked(service, body), user=user or "")
        return _described(jobs.submit(order, user))

    @routes.get("/{id}")
    async def rinex_job(id: str, user: Annotated[str | None, caller]) -> RinexJob:
        """A job's state and progress."""
        return _described(find_job(service, Order, id, user))

    @routes.get("/{id}/file", response_class=FileResponse)
    async def rinex_file(id: str, user: Annotated[str | None, caller]) -> FileResponse:
        """The file of a job that is done."""
        job = find_job(service, Order, id, user)
        if job.state is not State.DONE:
            raise HTTPException(409, f"id: the job is {job.state}, so it has no file")
        path = jobs_of(service).folder_of(job) / job.order.file_name
        if not await in_thread(path.is_file):
            raise HTTPException(404, "id: the job's file has been removed")
        return FileResponse(path, media_type="application/octet-stream", filename=path.name)

    return routes


async def _checked(service: Service, body: RinexOrder) -> Order:
    config, start_s, end_s = service.config.recording, parse_time(body.start), parse_time(body.end)
    if not 0 < end_s - start_s <= 3600 * config.rinex.max_span_h:
        raise fault(
            ("body", "end"), f"must be after start, by at most {config.rinex.max_span_h:g} h"
        )
    if end_s > service.now_s():
        raise fault(
            ("body", "end"), f"is in the future; GPS time is {gpstime.to_text(service.now_s())}"
        )
    try:
        hours = await in_thread(list_hours, config.folder)
    except InputError:
        hours = []
    if not overlapping(hours, start_s, end_s):
        raise fault(("body", "start"), "nothing is recorded between start and end")
    return Order(body.position_m, start_s, end_s, body.interval_s, body.version, body.offset_km)


def _described(job: Job[Order, Result]) -> RinexJob:
    result = job.result
    return RinexJob(
        **dict(job_status(job)),
        file_name=job.order.file_name,
        size_bytes=result.size_bytes if result else None,
        epochs=result.epochs if result else None,
        remarks=result.remarks if result else [],
    )
