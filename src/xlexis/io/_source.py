"""An input file, on disk or inside a zip, and the search for such files."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from xlexis._errors import InputError

MAX_UNPACKED_BYTES = 16 * 2**30
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError)


class NotAnInput(InputError):
    """A file of a kind that cannot serve. In a folder it is passed over; alone it is an error."""


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else str(self.path)

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the folders that lead to the file, and its own."""
        return self.path.absolute().parts + PurePosixPath(self.member or "").parts

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes, as a stream. Damage met while reading becomes an InputError."""
        try:
            if self.member is None:
                with self.path.open("rb") as file:
                    yield file
            else:
                with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as member:
                    yield member
        except _DAMAGE as error:
            raise InputError(f"{self}: unreadable or truncated ({error}); fetch it again") from None

    def head(self, size: int = 2**14) -> bytes:
        """The first bytes, which tell the format."""
        with self.open() as file:
            return file.read(size)

    def text(self) -> str:
        """The whole file as text."""
        with self.open() as file:
            return decode(file.read())


def decode(data: bytes) -> str:
    """Decode a text file."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def checksum(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def unpack(path: Path) -> list[Source]:
    """The members of a zip, or the file itself if it is not one."""
    source = Source(path)
    if not source.head(4).startswith(b"PK\x03\x04"):
        return [source]
    try:
        with zipfile.ZipFile(path) as archive:
            members = [info for info in archive.infolist() if not info.is_dir()]
    except _DAMAGE as error:
        raise InputError(f"{path}: a damaged or truncated zip ({error}); fetch it again") from None
    if sum(info.file_size for info in members) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB; split it")
    return [Source(path, info.filename) for info in members]
