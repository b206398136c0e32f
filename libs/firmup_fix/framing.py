"""Cuts a byte stream into FIX frames, in bounded memory whatever arrives."""

import re

from firmup_fix import _compiled as compiled

_START = re.compile(rb"8=FIX[^\x01=]{0,8}\x019=([0-9]{1,18})\x01")
_LONGEST_START = 35


class FrameError(ValueError):
    """The stream is past saving: close the connection."""


class FrameReader:
    """A frame runs from `8=FIX` to the first CheckSum field at or after its stated length.

    One with a wrong length or checksum is still returned, for `parse` to refuse. Bytes between frames are skipped, up
    to `max_frame_bytes` of them in a row.
    """

    __slots__ = ("_buffer", "_noise_bytes", "max_frame_bytes")

    def __init__(self, max_frame_bytes: int = 65536) -> None:
        self.max_frame_bytes = max_frame_bytes
        self._buffer = b""
        self._noise_bytes = 0

    @property
    def buffered_bytes(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> list[bytes]:
        """Return the frames that `data` completes. After a FrameError, those of this call are left to a resend."""
        buffer = self._buffer + data
        self._buffer = b""
        limit = self.max_frame_bytes
        frames, position = compiled.shortcuts.cut_frames(buffer, limit) if compiled.IN_USE else ([], 0)
        if frames:
            self._noise_bytes = 0
        while match := _START.search(buffer, position):
            start, body = match.span()
            if start != position:
                self._skip(start - position)
                position = start
            end = body + int(match[1]) + 7
            if end - start > limit:
                raise FrameError(f"a frame of {end - start} bytes is over the limit of {limit}")
            trailer = buffer.find(b"\x0110=", end - 8, start + limit)
            end = buffer.find(b"\x01", trailer + 4, start + limit) + 1 if trailer >= 0 else 0
            if not end:
                if len(buffer) - start >= limit:
                    raise FrameError(f"a frame has no CheckSum within the limit of {limit} bytes")
                break
            frames.append(buffer[start:end])
            position = end
            self._noise_bytes = 0
        else:
            if (noise := len(buffer) - position - _LONGEST_START) > 0:
                self._skip(noise)
                position += noise
        self._buffer = buffer[position:]
        return frames

    def _skip(self, count: int) -> None:
        self._noise_bytes += count
        if self._noise_bytes > self.max_frame_bytes:
            raise FrameError(f"more than {self.max_frame_bytes} bytes in a row are not FIX")
