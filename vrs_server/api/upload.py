"""Stores an uploaded file as it arrives, whether it is the whole body or a part of a form."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from fastapi import HTTPException, Request
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException as AnyHttpError
from starlette.requests import ClientDisconnect
from starlette.types import Message

from models.errors import InputError
from vrs_server.api.errors import fault
from vrs_server.offload import in_thread

SILENCE_S, LONGEST_S = 60.0, 3600.0
_BLOCK_BYTES = 1 << 20
_MOST_FIELDS = 10

Blocks = AsyncIterator[bytes]


@contextlib.asynccontextmanager
async def receiving(request: Request) -> AsyncIterator[tuple[Blocks, dict[str, str]]]:
    """The file's content, and a form's other fields with its name as `file_name`.

    An upload holds a place in the queue, so one that stalls is refused.
    """

    async def receive() -> Message:
        async with asyncio.timeout(SILENCE_S):
            return await request.receive()

    timed = Request(request.scope, receive)
    try:
        async with asyncio.timeout(LONGEST_S):
            if request.headers.get("content-type", "").lower().startswith("multipart/"):
                try:
                    yield await _of_form(timed)
                finally:
                    await timed.close()
            else:
                yield timed.stream(), {}
    except TimeoutError:
        raise HTTPException(408, "body: the upload stalled; send the file again") from None
    except ClientDisconnect:
        raise HTTPException(400, "body: the upload was cut short") from None
    except OSError as error:
        raise InputError(f"the upload cannot be stored: {error.strerror}") from None


async def store(blocks: Blocks, path: Path) -> None:
    await in_thread(path.parent.mkdir, parents=True)
    with await in_thread(path.open, "wb") as stream:
        async for block in blocks:
            await in_thread(stream.write, block)
        if not stream.tell():
            raise fault(("body",), "is empty; send a RINEX observation file")


async def _of_form(request: Request) -> tuple[Blocks, dict[str, str]]:
    try:
        form = await request.form(max_files=1, max_fields=_MOST_FIELDS)
        [file] = [each for _, each in form.multi_items() if isinstance(each, UploadFile)]
    except (AnyHttpError, ValueError):
        raise fault(("body",), "must be a form with one file, as from curl -F file=@NAME") from None

    async def blocks() -> Blocks:
        while block := await file.read(_BLOCK_BYTES):
            yield block

    fields = {name: each for name, each in form.items() if isinstance(each, str)}
    return blocks(), {"file_name": file.filename or ""} | fields
