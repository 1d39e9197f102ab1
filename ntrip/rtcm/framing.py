"""The RTCM 3 transport layer: 0xD3, six zero bits, ten bits of length, the payload, a CRC-24Q."""

import numpy as np

from ntrip.rtcm.bits import CRC_BYTES, HEADER_BYTES, crc24q

PREAMBLE = 0xD3
MAX_PAYLOAD_BYTES = 1023
OVERHEAD_BYTES = HEADER_BYTES + CRC_BYTES
_NUMBERS = range(1001, 1305)  # other protocols between the frames seldom pass for these


class MalformedError(ValueError):
    """A frame has a valid checksum, but its content cannot be right."""


def message_type(frame: bytes) -> int:
    """The message number; 0 for a frame too short to have one, such as a keep-alive."""
    return frame[3] << 4 | frame[4] >> 4 if len(frame) >= OVERHEAD_BYTES + 2 else 0


def frame_header(payload_bytes: int) -> bytes:
    if payload_bytes > MAX_PAYLOAD_BYTES:
        raise ValueError(f"{payload_bytes} bytes do not fit in an RTCM frame")
    return (PREAMBLE << 16 | payload_bytes).to_bytes(HEADER_BYTES)


def framed(payload: bytes) -> bytes:
    body = bytearray(frame_header(len(payload)) + payload)
    return bytes(body) + crc24q(np.frombuffer(body, np.uint8), 0, len(body)).to_bytes(CRC_BYTES)


class Framer:
    """Finds the sound frames in a byte stream, wherever the stream is cut into pieces.

    After a bad checksum the search resumes one byte on, because the length may be what was
    damaged. Less than one frame of the greatest length is ever held back.
    """

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self.crc_errors = 0
        self.damaged_at: list[int] = []
        """The byte offsets of the first frames whose checksum was wrong, with an RTCM number."""
        self.truncated = False
        """After `flush`: the input ended inside what looks like a frame."""
        self._pending, self._offset = bytearray(), 0
        # False preambles inside a damaged frame are not further checksum errors.
        self._damaged_until = 0

    @property
    def pending_bytes(self) -> int:
        return len(self._pending)

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that `data` completes, each with its header and checksum."""
        return self._scan(self._pending + data, final=False)

    def flush(self) -> list[bytes]:
        """End the input, and return the frames that were hidden behind a false preamble."""
        self.truncated = False
        frames = self._scan(self._pending, final=True)
        self._damaged_until = 0
        return frames

    def _scan(self, buffer: bytearray, *, final: bool) -> list[bytes]:
        array = np.frombuffer(buffer, np.uint8)
        size = len(buffer)
        frames = []
        position = 0
        consumed = size
        while (start := buffer.find(PREAMBLE, position)) >= 0:
            position = start + 1
            if position < size and buffer[position] > MAX_PAYLOAD_BYTES >> 8:
                continue
            end = start + OVERHEAD_BYTES
            if end <= size:
                end += buffer[start + 1] << 8 | buffer[start + 2]
            if end > size:
                if not final:
                    consumed = start
                    break
                self.truncated = True
            elif crc24q(array, start, end) == 0:
                frames.append(bytes(buffer[start:end]))
                position = end
                self._damaged_until = 0
                self.truncated = False
            elif start >= self._damaged_until:
                self.crc_errors += 1
                self._damaged_until = end
                if (
                    len(self.damaged_at) < 100
                    and message_type(bytes(buffer[start:end])) in _NUMBERS
                ):
                    self.damaged_at.append(self._offset + start)
        self.skipped_bytes += consumed - sum(map(len, frames))
        self._damaged_until -= consumed
        self._offset += consumed
        self._pending = buffer[consumed:]
        return frames
