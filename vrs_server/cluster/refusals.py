"""Each process keeps its own refusals, and whichever is asked gathers those of the others."""

import asyncio

from pydantic import TypeAdapter, ValidationError

from vrs_server.access.refusals import RefusalQuery, Refusals, Refused
from vrs_server.cluster.link import Absent, Link
from vrs_server.cluster.peers import Peers
from vrs_server.cluster.wire import WireError

_ANSWER = TypeAdapter(list[Refused])


def share_refusals(refusals: Refusals, link: Link, peers: Peers, node: str | None) -> None:
    """Answer the other processes' requests, and let `refusals` ask them. Call before `link.run`."""

    async def answer(topic: str) -> bytes:
        try:
            return _ANSWER.dump_json(refusals.own(RefusalQuery.model_validate_json(topic)))
        except ValidationError:
            raise WireError("its request for refusals is malformed") from None

    async def ask(run: str, query: RefusalQuery) -> list[Refused]:
        try:
            return _ANSWER.validate_json(await link.ask(f"refusals.{run}", query.model_dump_json()))
        except Absent:  # it has died since it was last heard, and its refusals with it
            return []
        except ValidationError:
            raise WireError("a node's answer about refusals is malformed") from None

    async def ask_all(query: RefusalQuery) -> list[Refused]:
        lists = await asyncio.gather(*(ask(peer.presence.run, query) for peer in peers.alive()))
        return [refused for each in lists for refused in each]

    link.answer(f"refusals.{peers.run_id}", answer)
    refusals.elsewhere, refusals.node = ask_all, node
