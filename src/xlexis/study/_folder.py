"""A folder of results, in which nothing is overwritten that xlexis did not write."""

import hashlib
import json
import tempfile
from pathlib import Path

import pandas as pd

from xlexis._errors import InputError
from xlexis.io._archive import check_replaceable
from xlexis.io._csv import write_csv
from xlexis.io._read import LEDGER
from xlexis.io._store_places import Location, Place, write_whole


class Folder:
    """Archives carry their own mark. Other files are known by their checksums, in a ledger."""

    def __init__(self, location: Location, *names: str) -> None:
        """Check at once that all of ``names`` may be written."""
        self.place = Place.of(location)
        if self.place.fs.isfile(self.place.path):
            raise InputError(f"{location} is a file; give a folder for the results")
        for name in names:
            if name.endswith((".zarr", ".nc")):
                check_replaceable(Place.of((self.place / name).url))
            else:
                self._check(name)

    def _ledger(self) -> dict[str, list[str]]:
        try:
            return dict(json.loads((self.place / LEDGER).read()))
        except (OSError, ValueError, TypeError):
            return {}

    def _checksum(self, name: str) -> str | None:
        file = self.place / name
        return hashlib.sha256(file.read()).hexdigest() if file.fs.isfile(file.path) else None

    def is_ours(self, name: str) -> bool:
        """Whether this file is there just as xlexis wrote it."""
        return self._checksum(name) in self._ledger().get(name, [])

    def _check(self, name: str) -> None:
        if (self.place / name).exists() and not self.is_ours(name):
            raise InputError(
                f"{self.place / name} exists, and xlexis did not write it or it has been edited; "
                "move it, or choose another folder"
            )

    def write(self, name: str, content: bytes) -> None:
        """Write a file whole. The ledger learns of it first, in case the process dies between."""
        self._check(name)
        ours = [self._checksum(name), hashlib.sha256(content).hexdigest()]
        ledger = self._ledger() | {name: list(filter(None, ours))}
        write_whole(self.place / LEDGER, json.dumps(ledger, indent=1).encode())
        write_whole(self.place / name, content)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        """Write a CSV file that is safe to open in a spreadsheet."""
        with tempfile.TemporaryDirectory() as scratch:
            write_csv(table, Path(scratch, name))
            self.write(name, Path(scratch, name).read_bytes())
