"""What the routes of RINEX and of surveys share: finding, describing and cancelling a job."""

import datetime as dt
from typing import Annotated, Any

from fastapi import HTTPException, Path
from pydantic import BaseModel, Field

from vrs_server.replay.job import Job, Ordered, State
from vrs_server.replay.jobs import Jobs
from vrs_server.service.service import Service

JobId = Annotated[str, Path(description="The job's `id`")]
_LISTED = 50


class JobStatus(BaseModel):
    """How far a job on the recordings has come."""

    id: str = Field(description="It stays the same over a restart of the service")
    state: State = Field(description="A job that a restart interrupts is `queued` again")
    progress: float = Field(description="From 0 to 1")
    error: str | None = Field(description="Why it failed, in English")
    expires: dt.datetime | None = Field(description="When a job that has ended will be removed")
    ordered: dt.datetime = Field(description="When it was ordered")
    user: str | None = Field(description="The account that ordered it; null for the operator")


def jobs_of(service: Service) -> Jobs:
    if service.rinex_jobs is None:
        raise HTTPException(409, "this service does not record; see recording.enabled")
    return service.rinex_jobs


def _is_shown(job: Job[Any, Any], kind: type, user: str | None) -> bool:
    """Whether the order is of that kind, and `user` is its owner or None, the operator."""
    return isinstance(job.order, kind) and user in (None, job.owner)


def find_job(
    service: Service, kind: type[Ordered], job_id: str, user: str | None
) -> Job[Ordered, Any]:
    job = jobs_of(service).get(job_id)
    if job is None or not _is_shown(job, kind, user):
        raise HTTPException(404, "id: there is no such job, or it has expired")
    return job


def newest_jobs(service: Service, kind: type[Ordered], user: str | None) -> list[Job[Ordered, Any]]:
    """Newest first: all that have not ended, and the last `_LISTED` that have."""
    own = [job for job in jobs_of(service) if _is_shown(job, kind, user)][::-1]
    older = set([job for job in own if job.expires_unix_s][_LISTED:])
    return [job for job in own if job not in older]


async def cancel_job(service: Service, job: Job[Any, Any]) -> None:
    if job.state is State.UPLOADING:
        raise HTTPException(409, "id: its file is still being sent; break that off to cancel it")
    await jobs_of(service).remove(job)


def job_status(job: Job[Any, Any]) -> JobStatus:
    expires_s = job.expires_unix_s
    return JobStatus(
        id=job.id,
        state=job.state,
        progress=job.progress,
        error=job.error,
        expires=dt.datetime.fromtimestamp(expires_s, dt.UTC) if expires_s else None,
        ordered=dt.datetime.fromtimestamp(job.ordered_unix_s, dt.UTC),
        user=job.owner,
    )
