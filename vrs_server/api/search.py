"""One page of the rovers that match a query.

In a cluster `state` filters by each node's own view, so a rover that waits for a station to be
opened matches `outside coverage`, though it is listed as `no station online`.
"""

from pydantic import BaseModel, Field

from vrs_server.api import reports, schema
from vrs_server.api.conditions import with_conditions
from vrs_server.api.pacing import paced
from vrs_server.core.rovers import RTK_FIXED, Rover, RoverState
from vrs_server.service.service import Service

MAX_PAGE = 1000


class RoverQuery(BaseModel):
    """Filters and paging for the list of rovers. A rover must match every filter given."""

    limit: int = Field(default=MAX_PAGE, ge=0, le=MAX_PAGE, description="The page's size")
    offset: int = Field(default=0, ge=0, le=2**31, description="Matches to skip")
    search: str | None = Field(
        default=None, max_length=100, description="Part of the user, address or user agent"
    )
    user: str | None = Field(default=None, max_length=100, description="Only this account's")
    mountpoint: str | None = Field(default=None, max_length=100, description="Only those on it")
    master: str | None = Field(default=None, max_length=100, description="Only this station's")
    state: RoverState | None = Field(default=None, description="Only those in this state")
    fixed: bool | None = Field(default=None, description="Whether its last GGA said RTK fixed")
    node: str | None = Field(default=None, max_length=100, description="Only this node's")
    id: int | None = Field(default=None, ge=0, le=2**53, description="Only the rover of this id")


class RoverPage(BaseModel):
    """One page of rovers, and how many match in all."""

    total: int = Field(description="How many match in all")
    rovers: list[schema.RoverStatus]


async def find(service: Service, query: RoverQuery, node: str | None) -> RoverPage:
    """The page of this process's rovers that the query asks for, oldest first."""
    found = reports.connected(service.core) if query.node in (None, node) else []
    if query.model_dump(exclude={"limit", "offset", "node"}, exclude_none=True):
        found = [r async for some in paced(found, 250) for r in _matching(service, some, query)]
    page = paced(found[query.offset : query.offset + query.limit], 4)
    rovers = [reports.rover_status(service, rover, node) async for some in page for rover in some]
    if service.has_sources:  # a caster node has no baselines, so ingest adds these
        rovers = await with_conditions(service, rovers)
    return RoverPage(total=len(found), rovers=rovers)


def _matching(service: Service, rovers: list[Rover], query: RoverQuery) -> list[Rover]:
    if (number := query.id) is not None:
        rovers = [r for r in rovers if r.id == number]
    if (user := query.user) is not None:
        rovers = [r for r in rovers if r.client.user == user]
    if (name := query.mountpoint) is not None:
        rovers = [r for r in rovers if r.mountpoint.name.upper() == name.upper()]
    if (code := query.master) is not None:
        rovers = [r for r in rovers if r.master and r.master.code == code.upper()]
    if (fixed := query.fixed) is not None:
        rovers = [r for r in rovers if bool(r.gga and r.gga.quality == RTK_FIXED) is fixed]
    if words := (query.search or "").casefold():
        rovers = [r for r in rovers if words in _names(r)]
    if state := query.state:
        rovers = [r for r in rovers if reports.state_of(service, r) is state]
    return rovers


def _names(rover: Rover) -> str:
    client = rover.client
    return f"{client.user}\n{client.address}\n{client.user_agent}".casefold()
