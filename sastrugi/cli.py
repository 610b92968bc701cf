"""The command line: parse, call one function, print. Heavy imports stay inside the commands."""

import errno
import gc as collector
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import sastrugi
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.registry import REGISTRY
from sastrugi.wording import counted

if TYPE_CHECKING:
    from sastrugi.project import Project

# Python's own 700 spends a twentieth of a short run on searching the libraries as they load.
_OBJECTS_BETWEEN_COLLECTIONS = 10_000


def _group(text: str) -> typer.Typer:
    return typer.Typer(
        help=text,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


app = _group("Image the Earth with ambient seismic noise. Start with `init` or `demo`.")
config_app, import_app = (
    _group("Edit or show sastrugi.toml."),
    _group("Bring in other people's results."),
)
app.add_typer(config_app, name="config")
app.add_typer(import_app, name="import")

Context = typer.Context
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes; all cores by default.")
]
Paths = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, or folders of them.")]
Wave = Annotated[str | None, typer.Option(help="rayleigh or love.")]
Kind = Annotated[str | None, typer.Option(help="group or phase.")]
Period = Annotated[float | None, typer.Option("--period", help="Period in seconds.")]
Components = Annotated[str | None, typer.Option(help="Two of Z, R and T.")]
Stations = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Coordinates of the named stations.")
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")
]


def main() -> None:
    collector.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="sastrugi")
    except SastrugiError as error:
        _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            _fail(
                "the disk is full.\nFinished work is kept: free some space and run the "
                "command again.",
                1,
            )
        cause = os.strerror(error.errno) if error.errno and error.filename else str(error)
        _fail(f"{error.filename}: {cause}." if error.filename else cause, 1)
    finally:
        collector.freeze()  # or else Python searches every loaded library for garbage as it ends


def _fail(message: str, status: int) -> None:
    _say("error: " + message.replace("\n", "\n       "))
    sys.exit(status)


def _say(message: str) -> None:
    typer.echo(message, err=True)


def _home(path: Path) -> Path:
    """A shell leaves the ~ of --output=~/file as it is."""
    return Path(os.path.expanduser(path))


def _project(context: Context) -> "Project":
    return sastrugi.open(context.obj)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"sastrugi {sastrugi.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: Context,
    folder: Annotated[
        Path, typer.Option("-C", metavar="FOLDER", help="The project; by default this folder.")
    ] = Path(),
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    context.obj = _home(folder)


@app.command()
def demo(context: Context, folder: Path, workers: Workers = None) -> None:
    """Run everything on a synthetic Antarctic network."""
    from sastrugi.demo.run import run_demo

    typer.echo(run_demo(context.obj / _home(folder), workers))


@app.command()
def init(
    context: Context,
    folder: Annotated[Path, typer.Argument(help="The new project's folder.")] = Path(),
    preset: Annotated[str, typer.Option(help="regional, antarctic or local.")] = "regional",
    waveforms: Annotated[
        list[str] | None, typer.Option(metavar="PATH", help="Records; repeatable.")
    ] = None,
    metadata: Annotated[
        list[str] | None, typer.Option(metavar="PATH", help="Metadata; repeatable.")
    ] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting; repeatable.")
    ] = None,
) -> None:
    """Create a project with a commented sastrugi.toml."""
    import shlex

    from sastrugi.engine.settings_file import parse_assignments

    folder, settings = context.obj / _home(folder), parse_assignments(changes or [])
    sastrugi.init(
        folder, preset=preset, waveforms=waveforms or [], metadata=metadata or [], settings=settings
    )
    _say(f"wrote {folder / 'sastrugi.toml'}; next: sastrugi -C {shlex.quote(str(folder))} run")


@config_app.command("set")
def config_set(
    context: Context, changes: Annotated[list[str], typer.Argument(metavar="KEY=VALUE...")]
) -> None:
    """Change settings. A VALUE is TOML or a bare word."""
    from sastrugi.engine.settings_file import parse_assignments
    from sastrugi.project import change_settings

    change_settings(context.obj.resolve(), parse_assignments(changes))


@config_app.command("show")
def config_show(context: Context) -> None:
    """Show every setting in force."""
    from sastrugi.engine import settings_file
    from sastrugi.engine.definitions import sections_of

    typer.echo(
        settings_file.render(settings_file.load(context.obj, sections_of(REGISTRY))), nl=False
    )


@app.command()
def run(
    context: Context,
    workers: Workers = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="First check every stored file.")
    ] = False,
) -> None:
    """Bring every step from scan to invert up to date."""
    _project(context).run(workers=workers, verify=verify)


def _add_step(step: str, text: str) -> None:
    @app.command(step, help=text)
    def command(context: Context, workers: Workers = None) -> None:
        _project(context).run(step, workers=workers)


for _step in REGISTRY.steps.values():
    _add_step(_step.name, _step.help)


@app.command()
def fetch(
    context: Context,
    provider: Annotated[
        list[str], typer.Option(help="A data centre's short name or URL; repeatable.")
    ],
    start: Annotated[str, typer.Option(metavar="DATE", help="The first day.")],
    end: Annotated[str, typer.Option(metavar="DATE", help="The last day.")],
    network: Annotated[str, typer.Option(help="Codes, with commas and wildcards.")] = "*",
    station: str = "*",
    location: str = "*",
    channel: Annotated[str | None, typer.Option(help="By default, what the settings need.")] = None,
    box: Annotated[
        tuple[float, float, float, float] | None, typer.Option(metavar="S N W E", help="A region.")
    ] = None,
    circle: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="LAT LON KM", help="A region.")
    ] = None,
    cap: Annotated[
        float | None, typer.Option(metavar="LAT", help="From this latitude to its pole.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="By default archive/ in the project.")
    ] = None,
    connections: Annotated[int, typer.Option(help="To each centre.")] = 3,
    wait_s: Annotated[
        float, typer.Option("--wait", help="Seconds before the first retry; it doubles.")
    ] = 5,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only estimate the size.")] = False,
    ask_again: Annotated[
        bool, typer.Option("--ask-again", help="Also for days that had no data.")
    ] = False,
    events: Annotated[
        bool, typer.Option("--events", help="Instead, these days' earthquakes, for `ice`.")
    ] = False,
) -> None:
    """Download records and responses from FDSN data centres."""
    if events:
        if dry_run:
            raise UsageError("--dry-run does not go with --events.")
        count = _project(context).fetch_events(provider, start, end, wait_s=wait_s)
        typer.echo(counted(count, "event"))
        return
    found = _project(context).fetch(
        provider,
        start,
        end,
        network=network,
        station=station,
        location=location,
        channel=channel,
        box=box,
        circle=circle,
        cap=cap,
        output=output,
        connections=connections,
        wait_s=wait_s,
        dry_run=dry_run,
        ask_again=ask_again,
    )
    size = f"{found['estimated_bytes' if dry_run else 'size_bytes'] / 1e6:,.1f} MB"
    typer.echo(
        f"{counted(found['stations'], 'station')}, "
        f"{counted(found['station_days'], 'station-day')}, {found['due']:,} due"
    )
    if dry_run:
        typer.echo(f"about {size} to download, if all have data")
    else:
        typer.echo(
            f"{found['downloaded']:,} downloaded ({size}), {found['no_data']:,} without data, "
            f"{found['failed']:,} failed"
        )
    if found["problems"]:
        raise SastrugiError(
            "\n".join([*found["problems"], "The same command retries only what failed."])
        )


@app.command()
def relay(
    context: Context,
    outbox: Annotated[Path, typer.Argument(help="The folder in which files arrive.")],
    destination: Annotated[str, typer.Argument(help="[USER@]HOST:FOLDER, or a local folder.")],
    once: Annotated[
        bool, typer.Option("--once", help="Send what is there, and end; for cron.")
    ] = False,
    delete: Annotated[
        bool, typer.Option("--delete", help="Delete files whose remote copy matches.")
    ] = False,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[HH:MM-HH:MM=]KBIT_S", help="Bandwidth, by UTC; repeatable. 0 pauses."
        ),
    ] = None,
    ssh: Annotated[
        str, typer.Option(metavar="COMMAND", help='Such as "ssh -p 2222 -i KEY".')
    ] = "ssh",
    settle_s: Annotated[
        float, typer.Option("--settle", help="Seconds that a finished file is unchanged.")
    ] = 5,
    wait_s: Annotated[
        float, typer.Option("--wait", help="Seconds before the first retry; it doubles.")
    ] = 2,
) -> None:
    """Send files home over a bad link, by rsync."""
    import signal

    from sastrugi.acquire.relay.delivery import summary
    from sastrugi.project import relay_project

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    project = relay_project(context.obj, _home(outbox))
    counts = project.relay(
        outbox,
        destination,
        once=once,
        delete=delete,
        limits=limit or [],
        ssh=ssh,
        settle_s=settle_s,
        wait_s=wait_s,
    )
    typer.echo(summary(counts))
    if counts["failed"]:
        raise SastrugiError(
            f"{counted(counts['failed'], 'file')} failed; the table `transfers` of "
            f"{project.folder} says why."
        )


@import_app.command("correlations")
def import_correlations(
    context: Context,
    paths: Paths,
    components: Components = None,
    stations: Stations = None,
    zero_lag: Annotated[
        str | None,
        typer.Option(metavar="first|middle|N", help="The sample at lag 0, if the files are wrong."),
    ] = None,
    greens_function: Annotated[
        bool | None, typer.Option(help="Whether the files hold the correlation's derivative.")
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Of several filters or sensors, this one.")
    ] = None,
    dated: Annotated[
        bool, typer.Option("--dated", help="A date in a name is a substack's, even if it is alone.")
    ] = False,
) -> None:
    """From SAC, Parquet, NoisePy, MSNoise, SeisGo, SeisMIC, yam or Yao's text."""
    count = _project(context).import_correlations(
        paths,
        components=components,
        stations=stations,
        zero_lag=zero_lag,
        greens_function=greens_function,
        only=only,
        dated=dated,
    )
    _say(f"imported {counted(count, 'stack')}")


@import_app.command("measurements")
def import_measurements(
    context: Context,
    paths: Paths,
    wave: Wave = None,
    kind: Kind = None,
    period_s: Period = None,
    columns: Annotated[
        str, typer.Option(metavar="A,B,...", help="The header of a file that has none.")
    ] = "",
    stations: Stations = None,
    periods: Annotated[
        str,
        typer.Option(
            metavar="A,B,...|FIRST:LAST:STEP",
            help="In seconds: those that DSurfTomo numbers, or that AFTAN's curves are read at.",
        ),
    ] = "",
    pair: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="The stations of one curve.")
    ] = None,
) -> None:
    """Path velocities or times: tables, or files of DSurfTomo, FMST, SurfATT, AFTAN or Yao."""
    from sastrugi.catalog.formats.tables.columns import parse_periods

    header = columns.split(",") if columns else []
    count = _project(context).import_measurements(
        paths,
        wave=wave,
        kind=kind,
        period_s=period_s,
        columns=header,
        stations=stations,
        periods_s=parse_periods(periods) if periods else (),
        pair=pair,
    )
    _say(f"imported {counted(count, 'measurement')}")


@import_app.command("regions")
def import_regions(
    context: Context,
    paths: Paths,
    name_column: Annotated[
        str | None, typer.Option(help="The attribute that names each region.")
    ] = None,
) -> None:
    """Polygons in any format that geopandas reads."""
    _say("imported " + ", ".join(_project(context).import_regions(paths, name_column=name_column)))


@import_app.command("events")
def import_events(context: Context, paths: Paths) -> None:
    """Earthquakes as QuakeML, CSV or FDSN text, for `ice`."""
    _say(f"imported {counted(_project(context).import_events(paths), 'event')}")


@import_app.command("prior")
def import_prior(
    context: Context, paths: Paths, wave: Wave = None, kind: Kind = None, period_s: Period = None
) -> None:
    """Velocity maps as CSV or netCDF, for cells without rays to fall back on."""
    count = _project(context).import_prior(paths, wave=wave, kind=kind, period_s=period_s)
    _say(f"imported {counted(count, 'map')}")


@import_app.command("cover")
def import_cover(context: Context, paths: Paths) -> None:
    """Maps of ice and water thickness as CSV or netCDF, for `depth`."""
    _say(f"imported {counted(_project(context).import_cover(paths), 'point')}")


@app.command()
def sql(
    context: Context,
    query: str,
    format: Annotated[
        str | None,
        typer.Option(help="table, csv, json or parquet; by default the output's ending, or table."),
    ] = None,
    output: Output = None,
) -> None:
    """Query the tables. `SHOW TABLES` lists them."""
    from sastrugi.publish.query import write_query

    project = _project(context)
    write_query(
        lambda: project._connect_for(query),
        query,
        format and format.lower(),
        output and _home(output),
    )


@app.command()
def status(context: Context) -> None:
    """Show what is done and what is due."""
    for step in _project(context).status():
        start = f"{step['step']:<11} {step['state']:<7} {step['recipe']} "
        typer.echo(start + step["detail"].replace("\n", "\n" + " " * len(start)))


@app.command()
def why(
    context: Context,
    station: str,
    other: Annotated[str | None, typer.Argument(metavar="[STATION]")] = None,
) -> None:
    """Tell where a station or a pair dropped out."""
    typer.echo(_project(context).why(station, other))


@app.command()
def gc(
    context: Context,
    prepared: Annotated[
        bool, typer.Option("--prepared", help="Also the prepared days, once they are correlated.")
    ] = False,
) -> None:
    """Delete the results of settings that are no longer used."""
    _say(f"freed {_project(context).gc(prepared=prepared) / 1e6:,.1f} MB")


@app.command()
def forward(
    model: Annotated[str, typer.Argument(help="prem, ak135, or a table of layers.")],
    periods: Annotated[str, typer.Option(help="In seconds.")] = "5,7,10,15,20,30,50,70,100",
    kernels: Annotated[
        bool, typer.Option("--kernels", help="Print the kernels of Vs instead.")
    ] = False,
    figure: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Also draw both.")
    ] = None,
) -> None:
    """Print the dispersion curves of a layered model. Needs no project."""
    from sastrugi.analyses.depth.forward import forward_table

    typer.echo(forward_table(model, periods, kernels, figure and _home(figure), _say), nl=False)


@app.command()
def report(context: Context, output: Output = None) -> None:
    """Write report.html, one page on the whole study."""
    typer.echo(_project(context).report(output))


@app.command()
def release(
    context: Context,
    name: Annotated[str | None, typer.Argument(metavar="NAME")] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Check a release against its manifest.")
    ] = False,
    with_prepared: Annotated[
        bool, typer.Option("--with-prepared", help="Include the prepared days.")
    ] = False,
) -> None:
    """Freeze the results into releases/NAME."""
    if verify:
        typer.echo(f"{counted(_project(context).verify_release(name), 'file')} match the manifest")
    else:
        typer.echo(_project(context).release(name or "", with_prepared=with_prepared))


@app.command()
def serve(
    context: Context,
    name: Annotated[str | None, typer.Argument(metavar="NAME")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8080,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
) -> None:
    """Offer a release to FDSN clients and browsers, read-only."""
    _project(context).serve(name, host=host, port=port)


@app.command()
def plot(
    context: Context,
    figure: Annotated[
        str | None,
        typer.Argument(help=f"One of {', '.join(REGISTRY.plots)}."),
    ] = None,
    pair: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="The stations.")
    ] = None,
    period_s: Period = None,
    wave: Wave = None,
    kind: Kind = None,
    components: Components = None,
    station: Annotated[str | None, typer.Option(help="A station, or a channel's seed id.")] = None,
    site: Annotated[str | None, typer.Option(help="The site of a profile.")] = None,
    depth_km: Annotated[float | None, typer.Option("--depth", help="Of a slice, in km.")] = None,
    line: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="LAT LON LAT LON", help="Of a cross-section."),
    ] = None,
    at: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LAT LON", help="A place in the cell to draw by azimuth."),
    ] = None,
    output: Output = None,
) -> None:
    """Draw figures into figures/, and print their paths."""
    files = _project(context).plot(
        figure,
        pair=pair,
        period_s=period_s,
        wave=wave,
        kind=kind,
        components=components,
        station=station,
        site=site,
        depth_km=depth_km,
        line=line,
        at=at,
        output=output,
    )
    typer.echo("\n".join(map(str, files)))
