"""What the routes of virtual RINEX and of surveys share: finding a job, and telling its state."""

import datetime as dt
from typing import Any

from fastapi import HTTPException
from pydantic import BaseModel, Field

from vrs_server.replay.jobs import Job, Jobs, Ordered, State
from vrs_server.service.service import Service


class JobStatus(BaseModel):
    """How far a job on the recordings has come."""

    id: str
    state: State
    progress: float = Field(description="From 0 to 1.")
    error: str | None
    expires: dt.datetime | None


def jobs_of(service: Service) -> Jobs:
    if service.rinex_jobs is None:
        raise HTTPException(409, "this service does not record; see recording.enabled")
    return service.rinex_jobs


def is_shown(job: Job[Any, Any], kind: type, user: str | None) -> bool:
    """Whether the order is of that kind, and `user` is its owner or None, the operator."""
    return isinstance(job.order, kind) and user in (None, job.owner)


def find_job(
    service: Service, kind: type[Ordered], job_id: str, user: str | None
) -> Job[Ordered, Any]:
    job = jobs_of(service).get(job_id)
    if job is None or not is_shown(job, kind, user):
        raise HTTPException(404, "id: there is no such job, or it has expired")
    return job


def job_status(job: Job[Any, Any]) -> JobStatus:
    expires_s = job.expires_unix_s
    return JobStatus(
        id=job.id,
        state=job.state,
        progress=job.progress,
        error=job.error,
        expires=dt.datetime.fromtimestamp(expires_s, dt.UTC) if expires_s else None,
    )
