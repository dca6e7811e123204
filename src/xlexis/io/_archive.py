"""Archives in NetCDF and Zarr."""

import os

import xarray as xr


def is_archive(path: str | os.PathLike[str]) -> bool:
    """Whether this is a NetCDF file or a Zarr store."""
    return os.fspath(path).rstrip("/").endswith((".zarr", ".nc"))


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open an archive lazily."""
    return xr.open_dataset(path, chunks={}, decode_times=False, decode_timedelta=False)


def save(cube: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write an archive."""
    if os.fspath(path).endswith(".nc"):
        cube.drop_encoding().compute().to_netcdf(path)
    else:
        cube.drop_encoding().to_zarr(path, zarr_format=2)
