"""From inputs to a folder of results, block by block, with a way back in after an interruption."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import warnings
from typing import TYPE_CHECKING, Any

import dask.array
import xarray as xr
from dask.base import tokenize

from xlexis._errors import DataWarning, InputError
from xlexis._version import __version__
from xlexis.cube._checks import check_structure
from xlexis.cube._kernels import record
from xlexis.io import _store_zarr
from xlexis.io._archive import is_archive, open_cube, save
from xlexis.io._read import LEDGER, read
from xlexis.io._store_format import areas_per_block, plain_labels, prepare
from xlexis.io._store_places import Location, Place
from xlexis.study._analysis import Plan
from xlexis.study._block import Block, rebuild
from xlexis.study._cluster import connected, execute
from xlexis.study._folder import Folder
from xlexis.study._plan import make_plan, standardise
from xlexis.study._results import gather, summary_table
from xlexis.study._settings import NAMES, Settings

if TYPE_CHECKING:
    from distributed import Client

_PROGRESS = ".xlexis-progress"


def _stage(inputs: list[Any], options: dict[str, Any], store: str) -> tuple[str, list[str]]:
    """On a worker: read the files into a store. Returns the cube's token, and any warnings."""
    with warnings.catch_warnings(record=True) as caught, dask.config.set(scheduler="threads"):
        warnings.simplefilter("always", DataWarning)
        cube = read(*inputs, **options)
        token = tokenize(cube)
        save(cube, store)
    return token, [str(warning.message) for warning in caught if warning.category is DataWarning]


def _open_archive(location: Location) -> tuple[xr.Dataset, str]:
    """The lazy cube, with the archive among its inputs. Its token changes with any of its files."""
    place, cube = Place.of(location), open_cube(location)
    listing = sorted(place.fs.find(place.path, detail=True).items())
    stamps = [
        (name, [str(info.get(key)) for key in ("size", "mtime", "created", "ETag")])
        for name, info in listing
    ]
    token = hashlib.sha256(json.dumps(stamps).encode()).hexdigest()
    inputs = [{"path": os.fspath(location), "sha256": None}]
    with contextlib.suppress(ValueError, TypeError):  # another program's attribute of that name
        inputs = [*map(dict, json.loads(cube.attrs.get("inputs", "[]"))), *inputs]
    cube.attrs["inputs"] = json.dumps(inputs)
    return cube, token


def _load(
    inputs: tuple[Any, ...], settings: Settings, client: "Client | None", staged: Place
) -> tuple[xr.Dataset, str]:
    """The cube, and a token of its content. With a cluster, the cube is lazy."""
    if not inputs:
        raise InputError("give at least one file or folder to read")
    first = inputs[0]
    if len(inputs) == 1 and isinstance(first, xr.Dataset):
        check_structure(first)
        if client is None or first.chunks:
            return first, tokenize(first)
        save(first, staged.url)
        return open_cube(staged.url), tokenize(first)
    if len(inputs) == 1 and isinstance(first, str | os.PathLike) and is_archive(first):
        return _open_archive(first)
    if client is None:
        cube = read(*inputs, **settings.read)
        return cube, tokenize(cube)
    located = [
        Place.of(path).url if isinstance(path, str | os.PathLike) else path for path in inputs
    ]
    task = functools.partial(_stage, located, dict(settings.read), staged.url)
    ((token, messages),) = execute([task], client, "Reading")
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=3)
    return open_cube(staged.url), token


def _lay_out(cube: xr.Dataset, plan: Plan, draft: Place, areas: int) -> None:
    """Create the rebuilt cube's store, with its labels and attributes but no counts yet."""
    sample = rebuild(cube.isel(state=[0]).chunk(), plan)
    layout = sample.drop_dims("state").compute().assign_coords(cube.coords)
    for name, variable in sample.data_vars.items():
        if "state" in variable.dims and variable.dtype.kind == "O":
            layout[name] = cube[name]
        elif "state" in variable.dims:
            shape = [layout.sizes.get(dim, size) for dim, size in variable.sizes.items()]
            layout[name] = (
                variable.dims,
                dask.array.empty(shape, dtype=variable.dtype),
                variable.attrs,
            )
    _store_zarr.start_draft(prepare(layout), draft, areas, compute=False)


def _resume(progress: Place, fingerprint: str) -> Place:
    """The folder of this very run's checkpoints. Those of other runs are cleared away."""
    for child in progress.children():
        if child.name not in (fingerprint, "input.zarr"):
            child.remove()
    work = progress / fingerprint
    draft = work / "cube.zarr"
    if not (work / "laid-out").exists() or _store_zarr.identity(draft) is None:
        work.remove()
    work.fs.makedirs(work.path, exist_ok=True)
    return work


def _protect_inputs(
    inputs: tuple[Any, ...], folder: Folder, target: Place, settings: Settings
) -> None:
    """Refuse to read an earlier run's cube by accident, or to cut short a cube that is an input."""
    for given in (Place.of(path) for path in inputs if isinstance(path, str | os.PathLike)):
        if given == target and settings.last_year is not None:
            raise InputError(
                f"with last_year, writing over the input {target} would lose its later "
                f"years; choose another folder"
            )
        passed_over = given != folder.place and (folder.place / LEDGER).exists()
        if target.url.startswith(given.url + "/") and target.exists() and not passed_over:
            raise InputError(
                f"{target} would be both read and replaced; choose a new folder for the results"
            )


def run(*inputs: Any, out: Location, client: "Client | None" = None, **options: Any) -> xr.Dataset:
    """Do the whole job, write it to the folder ``out``, and return the results.

    The folder gets ``cube.zarr``, ``results.nc``, ``summary.csv`` and ``report.html``. Areas are
    handled in blocks through Dask. An interrupted run, given the same inputs and settings again,
    takes up the blocks that it had not finished.

    Parameters
    ----------
    inputs
        Anything that :func:`xlexis.read` takes, or one cube. ``read={...}`` passes options to it.
    periods, last_year
        The periods to pool, by default the last ten years that the series share; and a year after
        which all data are ignored.
    survivors, survivor_options
        The method of :func:`xlexis.reconstruct`, and its options.
    groups
        Aggregates to add. US, EJ and EU are added whenever all their members are present.
    min_deaths
        Estimates that rest on fewer deaths are blank. The default is 100.
    smooth
        Use Kannisto's law at the oldest ages of the life tables.
    correct, reference
        Add corrections for misreported ages, and name reliable areas to learn from.
    report, boundaries
        Whether to write the report, and a GeoJSON file for its maps.
    client, workers, scheduler
        A Dask client, the size of a local cluster, or a scheduler's address or file. By default
        the current client serves, or else threads.
    block_size
        Areas in each block. By default up to 400, or 32 MB of deaths.
    """
    if unknown := sorted(set(options) - set(NAMES)):
        raise InputError(f"run has no option {unknown[0]!r}; it has {', '.join(NAMES)}")
    settings = Settings(**options)
    folder = Folder(
        out, "cube.zarr", "results.nc", "summary.csv", *["report.html"] * settings.report
    )
    target, progress = Place.of((folder.place / "cube.zarr").url), folder.place / _PROGRESS
    _protect_inputs(inputs, folder, target, settings)

    with connected(client, settings.workers, settings.scheduler) as client:
        cube, token = _load(inputs, settings, client, progress / "input.zarr")
        cube = standardise(plain_labels(cube), settings)
        plan = make_plan(cube, settings)
        areas = settings.block_size or areas_per_block(cube)
        unbinding = dict.fromkeys(("workers", "scheduler", "boundaries")) | {"report": True}
        binding = dataclasses.asdict(dataclasses.replace(settings, **unbinding))  # type: ignore[arg-type]
        work = _resume(progress, tokenize(__version__, token, binding, areas))
        draft = work / "cube.zarr"
        if not (work / "laid-out").exists():
            _lay_out(cube, plan, draft, areas)
            work.fs.pipe_file((work / "laid-out").path, b"")
        starts = range(0, cube.sizes["state"], areas)
        checkpoints = [work / f"block-{start}.npz" for start in starts]
        blocks = [
            Block(cube, slice(start, start + areas), plan, draft, checkpoint)
            for start, checkpoint in zip(starts, checkpoints, strict=True)
            if not checkpoint.exists()
        ]
        resumed = len(checkpoints) - len(blocks)
        try:
            execute(blocks, client, "Blocks of areas", resumed)
            results = gather(checkpoints, plan)
        except InputError:
            if not any(checkpoint.exists() for checkpoint in checkpoints) or all(
                map(Place.exists, checkpoints)
            ):
                progress.remove()
            raise

    binding |= {"periods": plan.periods, "groups": plan.groups}
    stated = {key: value for key, value in binding.items() if key not in (*unbinding, "block_size")}
    remarks = results.attrs
    results = record(results, cube, "run", **stated).assign_attrs(
        remarks, blocks=len(checkpoints), blocks_resumed=resumed
    )
    if folder.is_ours("report.html"):  # it describes an earlier run
        (folder.place / "report.html").remove()
    save(results, (folder.place / "results.nc").url)
    folder.write_table("summary.csv", summary_table(results))
    _store_zarr.finish_draft(draft)
    _store_zarr.commit(draft, target)
    progress.remove()
    if settings.report:
        from xlexis.report import render  # matplotlib is slow to import

        folder.write("report.html", render(results, boundaries=settings.boundaries).encode())
    if results.attrs["warnings"]:
        warnings.warn(results.attrs["warnings"], DataWarning, stacklevel=2)
    return results
