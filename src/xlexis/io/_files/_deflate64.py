"""Zip members compressed with Deflate64, as Windows writes large ones. ``zipfile`` lacks it."""

import io
import struct
import zipfile
import zlib
from typing import IO, Any

import inflate64

DEFLATE64 = 9

# The inflater cannot cap its output, so only small steps keep memory bounded.
_STEP = 2**12


class Deflate64Member(io.RawIOBase):
    """A stream of one member, whose size and checksum are verified at its end."""

    def __init__(self, archive: IO[bytes], info: zipfile.ZipInfo) -> None:
        archive.seek(info.header_offset)
        header = archive.read(30)
        if len(header) < 30 or not header.startswith(b"PK\x03\x04"):
            raise zipfile.BadZipFile("a member's header is missing")
        archive.seek(sum(struct.unpack("<HH", header[26:])), io.SEEK_CUR)  # its name and extras
        self._archive, self._info = archive, info
        self._inflater = inflate64.Inflater()
        self._left, self._size, self._crc = info.compress_size, 0, 0
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready and self._left:
            self._ready = memoryview(self._inflate())
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size

    def _inflate(self) -> bytes:
        packed = self._archive.read(min(_STEP, self._left))
        if not packed:
            raise EOFError("the compressed data end early")
        try:
            data: bytes = self._inflater.inflate(packed)
        except ValueError as error:
            raise zipfile.BadZipFile(str(error)) from None
        self._left -= len(packed)
        self._size, self._crc = self._size + len(data), zlib.crc32(data, self._crc)
        wrong = (self._size, self._crc) != (self._info.file_size, self._info.CRC)
        if self._size > self._info.file_size or (wrong and not self._left):
            raise zipfile.BadZipFile("the checksum or size is wrong")
        return data
