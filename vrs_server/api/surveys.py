"""Surveys of uploaded RINEX files against the recordings, for the operator and rovers' logins."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response, params
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from models import gpstime
from models.errors import InputError
from vrs_server.api.callers import identifying
from vrs_server.api.errors import body_bytes, refusals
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
from vrs_server.api.placement import (
    LanguageQuery,
    SurveyResult,
    TypedHeight,
    antenna_height_m,
    report_response,
    result_of,
)
from vrs_server.api.schema import GpsTime
from vrs_server.api.upload import receiving, store
from vrs_server.offload import in_thread
from vrs_server.recording.hours import list_hours
from vrs_server.replay.job import Job
from vrs_server.service.service import Service
from vrs_server.survey.report import Language
from vrs_server.survey.upload import Surveyed, Upload, plain_name

_FILE = {"type": "string", "format": "binary"}
_BODY: dict[str, Any] = {
    "description": "One static RINEX observation file: plain, Hatanaka, compressed or in a zip. "
    "A form may also hold the query's parameters.",
    "required": True,
    "content": {
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
        },
    },
}


class SurveyOptions(BaseModel):
    """What may be said of an uploaded file. The antenna and its height replace the header's."""

    model_config = ConfigDict(extra="forbid")

    antenna: str | None = Field(default=None, max_length=40, description="IGS type and radome")
    antenna_height_m: TypedHeight = None
    file_name: str = Field(default="", max_length=255, description="The file's name, for messages")

    @field_validator("antenna")
    @classmethod
    def _is_a_name(cls, text: str | None) -> str | None:
        name = " ".join((text or "").split()).upper()
        if not (name.isascii() and name.isprintable()):
            raise ValueError("must be an IGS name, such as TRM115000.00 NONE")
        return name or None


class SurveyJob(JobStatus):
    """The state of one uploaded file's survey."""

    file_name: str = Field(description="That of the upload, in plain characters")
    result: SurveyResult | None = Field(description="Null until it is `done`")


class SurveyLimits(BaseModel):
    """What this service accepts."""

    max_upload_bytes: int = Field(description="The largest body that is taken")
    max_span_h: float = Field(description="Only that much of a longer file is used")
    max_per_user: int = Field(description="Jobs waiting or running, with virtual RINEX")
    timeout_min: float = Field(description="A job that needs more processor time fails")
    keep_h: float = Field(description="How long a result is kept")
    recorded_since: GpsTime | None = Field(description="The oldest hour kept, in GPS time")


def router(service: Service, operator: params.Depends) -> APIRouter:
    routes = APIRouter(prefix="/api/v1/surveys", responses=refusals(401, 403, 404, 409, 429))
    caller = Depends(identifying(service, operator))

    def largest_bytes() -> int:
        allowed_bytes = int(service.config.recording.surveys.max_upload_megabytes * 1e6)
        return min(allowed_bytes, jobs_of(service).largest_file_bytes)

    def order(options: SurveyOptions) -> Upload:
        longest_s = 3600 * service.config.recording.surveys.max_span_h
        height_m = antenna_height_m(options.antenna_height_m)
        return Upload(plain_name(options.file_name, "upload"), options.antenna, height_m, longest_s)

    @routes.post(
        "",
        status_code=202,
        responses=refusals(400, 408, 411, 413, 503),
        openapi_extra={"requestBody": _BODY},
    )
    async def upload_survey(
        request: Request,
        options: Annotated[SurveyOptions, Query()],
        user: Annotated[str | None, caller],
    ) -> SurveyJob:
        """Start placing a static occupation. Ask for the job until it is `done` or `failed`."""
        # Any web page can have a browser post a file, to loopback or with a remembered login.
        if request.headers.get("sec-fetch-site") == "cross-site":
            raise HTTPException(403, "a page of another site may not upload here")
        jobs, size_bytes = jobs_of(service), body_bytes(request)
        if size_bytes > largest_bytes():
            advice = "compress it, or keep one epoch in 15 s"
            raise HTTPException(413, f"body: is over {largest_bytes() / 1e6:g} MB; {advice}")
        async with (
            jobs.uploading(order(options), user, size_bytes) as job,
            receiving(request) as (blocks, fields),
        ):
            job.order = order(_with_fields(options, fields))
            await store(blocks, job.order.path_in(jobs.folder_of(job)))
        return _described(job, "en")

    @routes.get("")
    async def surveys(
        user: Annotated[str | None, caller], language: LanguageQuery = "en"
    ) -> list[SurveyJob]:
        """The caller's surveys, newest first: those under way, and the last 50 that have ended.

        The operator sees everyone's.
        """
        slices = paced(newest_jobs(service, Upload, user), 1)
        return [_described(job, language) async for [job] in slices]

    @routes.get("/limits")
    async def survey_limits() -> SurveyLimits:
        """The limits on an upload, and how far back the recording goes."""
        config, max_upload_bytes = service.config.recording, largest_bytes()
        try:
            starts_s = [hour.start_s for hour in await in_thread(list_hours, config.folder)]
        except InputError:
            starts_s = []
        return SurveyLimits(
            max_upload_bytes=max_upload_bytes,
            max_span_h=config.surveys.max_span_h,
            max_per_user=config.rinex.max_per_user,
            timeout_min=config.rinex.timeout_min,
            keep_h=config.rinex.keep_h,
            recorded_since=gpstime.to_calendar(min(starts_s)) if starts_s else None,
        )

    @routes.get("/{id}")
    async def survey(
        id: JobId, user: Annotated[str | None, caller], language: LanguageQuery = "en"
    ) -> SurveyJob:
        """A survey's state and progress, and its result once it is done."""
        return _described(find_job(service, Upload, id, user), language)

    @routes.delete("/{id}", status_code=204)
    async def cancel_survey(id: JobId, user: Annotated[str | None, caller]) -> None:
        """Cancel a survey that is waiting or running, or remove one that has ended."""
        await cancel_job(service, find_job(service, Upload, id, user))

    @routes.get("/{id}/report", response_class=HTMLResponse)
    async def survey_report(
        id: JobId, user: Annotated[str | None, caller], language: LanguageQuery = "en"
    ) -> Response:
        """The printable report of a survey that is done."""
        job: Job[Upload, Surveyed] = find_job(service, Upload, id, user)
        if job.result is None:
            raise HTTPException(409, f"id: the job is {job.state}, so it has no report")
        return report_response(job.result.placement, language)

    return routes


def _with_fields(options: SurveyOptions, fields: dict[str, str]) -> SurveyOptions:
    try:
        return SurveyOptions.model_validate(options.model_dump() | fields)
    except ValidationError as error:
        faults = [{**each, "loc": ("body", *each["loc"])} for each in error.errors()]
        raise RequestValidationError(faults) from None


def _described(job: Job[Upload, Surveyed], language: Language) -> SurveyJob:
    result = result_of(job.result.placement, language) if job.result else None
    return SurveyJob(**dict(job_status(job)), file_name=job.order.file_name, result=result)
