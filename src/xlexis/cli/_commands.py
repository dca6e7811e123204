"""Arguments and flags. The work is imported only once a command runs, so that help is instant."""

import dataclasses
import typing
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from xlexis._errors import DataWarning, InputError
from xlexis.io._options import ReadOptions

METHODS = ("survivor_ratio", "das_gupta", "andreev", "likelihood")
_Command = Callable[..., Any]
_READING = {option.name: option for option in dataclasses.fields(ReadOptions)}


class _Refusal(click.ClickException):
    exit_code = 2


class _Group(click.Group):
    """Shows warnings as plain sentences, and ends on bad input with one message and status 2."""

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            for line in str(message).splitlines():
                click.echo(f"Warning: {line}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", DataWarning)
                warnings.showwarning = show
                return super().invoke(ctx)
        except InputError as error:
            raise _Refusal(str(error)) from None
        except BrokenPipeError:
            raise
        except (OSError, MemoryError) as error:
            raise click.ClickException(str(error) or "out of memory") from None


def _pairs(ctx: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    if wrong := [value for value in values if "=" not in value]:
        raise click.BadParameter(f"write {wrong[0]!r} as NAME=VALUE")
    return dict(value.split("=", 1) for value in values)


def _reading_options(command: _Command) -> _Command:
    """A flag for each field of ReadOptions."""
    for name, option in reversed(_READING.items()):
        flag, kind = f"--{name.replace('_', '-')}", option.type
        how: dict[str, Any] = {"default": None}
        if kind is bool:
            flag = f"{flag}/--no-{flag[2:]}" if option.default else flag
            how["is_flag"] = True
        elif typing.get_origin(kind) is dict:
            how = {"multiple": True, "callback": _pairs, "metavar": "NAME=VALUE"}
        else:
            kind = kind if typing.get_origin(kind) is typing.Literal else typing.get_args(kind)[0]
            how["type"] = click.Choice(typing.get_args(kind)) if typing.get_args(kind) else kind
        command = click.option(flag, name, help=option.metadata["help"], **how)(command)
    return command


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user typed."""
    source = click.get_current_context().get_parameter_source
    return {k: v for k, v in options.items() if source(k) is not click.core.ParameterSource.DEFAULT}


@click.group(
    cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="xlexis")
def main() -> None:
    """Mortality at ages 80 and over, from imperfect data."""


@main.command()
@click.option(
    "--out", default="xlexis-demo", show_default=True, metavar="DIR", help="Folder for the results."
)
@click.option("--seed", default=0, type=click.IntRange(0), help="Seed of the simulation.")
@click.option("--report/--no-report", default=True, help="Write report.html.")
def demo(out: str, seed: int, report: bool) -> None:
    """Run the whole job on a synthetic panel of 51 U.S. areas and 13 countries."""
    from xlexis.cli._tables import show_results
    from xlexis.study import _commands

    show_results(_commands.demo(out, seed, report), out, report)


@main.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option("--out", metavar="DIR", help="Folder or URL for the results.")
@click.option(
    "--period",
    "periods",
    multiple=True,
    metavar="2000-2011",
    help="Years to pool; repeat for more. By default, the last ten that the areas share.",
)
@click.option("--last-year", type=int, metavar="YEAR", help="Ignore all data after this year.")
@click.option(
    "--survivors",
    type=click.Choice(METHODS),
    help="How to count those alive when the deaths end. By default, survivor_ratio.",
)
@click.option(
    "--group",
    "groups",
    multiple=True,
    callback=_pairs,
    metavar="NAME=A,B",
    help="Add an aggregate of areas.",
)
@click.option(
    "--min-deaths",
    type=int,
    metavar="N",
    help="Blank estimates that rest on fewer deaths. By default, 100.",
)
@click.option(
    "--smooth", is_flag=True, help="Smooth the oldest ages of life tables with Kannisto's law."
)
@click.option("--correct", is_flag=True, help="Add estimates corrected for misreported ages.")
@click.option(
    "--reference",
    multiple=True,
    metavar="AREA",
    help="A reliable area for --correct to learn from; repeat for more.",
)
@click.option("--report/--no-report", default=True, help="Write report.html.")
@click.option("--boundaries", metavar="FILE", help="GeoJSON for the report's maps.")
@click.option("--workers", type=int, metavar="N", help="Start a local cluster of N processes.")
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Use this Dask scheduler: an address or a scheduler file.",
)
@click.option("--block-size", type=int, metavar="N", help="Areas in each task.")
@_reading_options
def run(inputs: tuple[str, ...], **options: Any) -> None:
    """Estimate old-age mortality from files, folders, zips and archives, or from a study.toml.

    Writes cube.zarr, results.nc, summary.csv and report.html. Flags override a study file.
    """
    from xlexis import study
    from xlexis.cli._tables import show_results
    from xlexis.study._settings import load_study

    given, settings = _given(options), {"inputs": inputs}
    if any(name.lower().endswith(".toml") for name in inputs):
        if len(inputs) > 1:
            raise InputError("give a study file alone, and list the inputs in it")
        settings = load_study(Path(inputs[0]))
    merged: dict[str, Any] = dict(settings)
    if reading := {name: given.pop(name) for name in _READING if name in given}:
        merged["read"] = merged.get("read", {}) | reading
    if "groups" in given:
        given["groups"] = {
            name: [s.strip() for s in text.split(",")] for name, text in given["groups"].items()
        }
    if "workers" in given or "scheduler" in given:
        merged |= {"workers": None, "scheduler": None}
    merged |= given
    if not merged.get("out"):
        raise InputError("give a folder for the results with --out")
    results = study.run(*merged.pop("inputs"), **merged)
    show_results(results, merged["out"], merged.get("report", True))


@main.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option("--out", required=True, metavar="FILE", help="A name ending in .zarr, .nc or .csv.")
@click.option("--overwrite", is_flag=True, help="Replace an existing CSV file.")
@_reading_options
def convert(inputs: tuple[str, ...], out: str, overwrite: bool, **options: Any) -> None:
    """Join any inputs into one archive or tidy CSV file."""
    from xlexis.cli._tables import show_cube
    from xlexis.study import _commands

    show_cube(_commands.convert(inputs, out, overwrite, _given(options)), out)


@main.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option("--out", required=True, metavar="DIR", help="Folder for the results.")
@click.option(
    "--survivors",
    "methods",
    multiple=True,
    type=click.Choice(METHODS),
    help="A method to test; repeat for more. By default, all.",
)
@click.option(
    "--period",
    metavar="1980-1995",
    help="The years on whose 1 January to estimate. By default, all that can be.",
)
@click.option(
    "--truth",
    metavar="FILE|official|extinct",
    help=(
        "The true populations. By default the official ones among the inputs, or else extinct "
        "cohorts."
    ),
)
@_reading_options
def backtest(
    inputs: tuple[str, ...],
    out: str,
    methods: tuple[str, ...],
    period: str | None,
    truth: str | None,
    **options: Any,
) -> None:
    """Test the estimators of survivors on past years."""
    from xlexis.cli._tables import show_backtest
    from xlexis.study import _commands

    show_backtest(
        _commands.run_backtest(inputs, out, methods or METHODS, period, truth, _given(options)), out
    )


@main.command()
@click.argument("inputs", nargs=-1, required=True)
@click.option("--out", required=True, metavar="DIR", help="Folder for the two files.")
@click.option(
    "--area",
    "areas",
    multiple=True,
    metavar="AREA",
    help=(
        "A reliable area; repeat for more. By default the 13 comparison countries if all are "
        "there, or else every area."
    ),
)
@_reading_options
def reference(inputs: tuple[str, ...], out: str, areas: tuple[str, ...], **options: Any) -> None:
    """Refit the norms of the grades and the schedules of the correction."""
    from xlexis.study import _commands

    used = _commands.refit_references(inputs, out, areas, _given(options))
    click.echo(f"Wrote norms.json and reference.json to {out}, from {', '.join(used)}.")
