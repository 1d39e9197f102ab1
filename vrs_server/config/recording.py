"""The `[recording]` section: keeping the stations' streams, and the RINEX made from them."""

from pathlib import Path

from pydantic import Field

from vrs_server.config.fields import File, Section


class RinexConfig(Section):
    """`[recording.rinex]`: limits on the virtual RINEX jobs of the API."""

    max_span_h: float = Field(default=24.0, gt=0, le=168)
    max_waiting: int = Field(default=20, ge=1, le=1000)
    """The most jobs that may be queued or running."""
    max_per_user: int = Field(default=3, ge=1, le=1000)
    """The same, for one rover login."""
    timeout_min: float = Field(default=60.0, gt=0, le=1440)
    """The processor time that a job may use. By the clock, it may take 20 times as long."""
    max_megabytes: float = Field(default=2000.0, gt=0, le=1e7)
    """The disk space for all the jobs' files together."""
    keep_h: float = Field(default=24.0, gt=0, le=720)


class SurveysConfig(Section):
    """`[recording.surveys]`: limits on uploaded files. Their jobs share the queue of RINEX."""

    max_upload_megabytes: float = Field(default=100.0, gt=0, le=1e4)
    max_span_h: float = Field(default=6.0, gt=0, le=168)
    """Only that much of a longer file is used. A day at 1 Hz may outlast `rinex.timeout_min`."""


class RecordingConfig(Section):
    """The `[recording]` section: where the streams are recorded, and how much is kept."""

    enabled: bool = False
    folder: File = Field(default=Path("recordings"), validate_default=True)
    keep_days: float = Field(default=7.0, gt=0)
    max_gigabytes: float = Field(default=20.0, gt=0)
    rinex: RinexConfig = RinexConfig()
    surveys: SurveysConfig = SurveysConfig()
