"""From paths to a cube: find the files, tell their formats, and record what was done."""

import json
import os
from pathlib import Path

import xarray as xr

from xlexis._errors import InputError
from xlexis.io._archive import is_archive, open_cube
from xlexis.io._assemble import assemble
from xlexis.io._counts import Counts
from xlexis.io._hmd import is_hmd, read_hmd
from xlexis.io._hmd_triangles import recover_triangles
from xlexis.io._source import NotAnInput, Source, checksum, decode, unpack


def _read_source(source: Source) -> list[Counts]:
    if is_hmd(decode(source.head())):
        return read_hmd(source)
    raise NotAnInput(f"{source}: not in a format that xlexis reads")


def read(*inputs: str | os.PathLike[str], hmd_triangles: bool = True) -> xr.Dataset:
    """Read files, folders, zips and archives into one cube. Formats are told by their content."""
    if not inputs:
        raise InputError("give at least one file or folder to read")
    if len(inputs) == 1 and is_archive(inputs[0]):
        return open_cube(inputs[0])
    found: list[Counts] = []
    notes = []
    used: dict[Path, None] = {}
    for given in map(Path, inputs):
        if not given.exists():
            raise InputError(f"{given}: no such file or folder")
        paths = (
            sorted(path for path in given.rglob("*") if path.is_file())
            if given.is_dir()
            else [given]
        )
        for path in paths:
            for source in unpack(path):
                try:
                    found += _read_source(source)
                except NotAnInput as reason:
                    if source.member is None and path == given:
                        raise
                    notes.append(f"Passed over {reason}")
                else:
                    used[path] = None
    if hmd_triangles:
        recover_triangles(found)
    cube = assemble(found)
    notes += [note for counts in found for note in counts.notes]
    listed = [{"path": str(path), "sha256": checksum(path)} for path in used]
    return cube.assign_attrs(inputs=json.dumps(listed), notes="\n".join(notes))
