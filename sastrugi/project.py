"""The Python API: open a project, run it, query it."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from sastrugi.catalog.archive.listing import Patterns, check_paths
from sastrugi.catalog.formats import times
from sastrugi.catalog.formats.tables.waves import Given
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.store import database
from sastrugi.catalog.store.layout import RELEASE_FILE, refuse_release
from sastrugi.engine import chain, settings_file
from sastrugi.engine.definitions import sections_of
from sastrugi.engine.setting_types import as_list
from sastrugi.engine.status import outdated, status
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.registry import REGISTRY
from sastrugi.steps.scan.settings import DataSettings

if TYPE_CHECKING:
    from sastrugi.catalog.imports.station_places import StationPlaces

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


class Project:
    """A folder with ``sastrugi.toml`` and ``tables/``. Each call reads the settings afresh."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).expanduser().resolve()
        settings_file.load(self.folder, sections_of(REGISTRY))

    def __repr__(self) -> str:
        return f"sastrugi.open({str(self.folder)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of all settings, by section."""
        return settings_file.load(self.folder, sections_of(REGISTRY)).as_dict()

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change settings, such as ``{"select.min_snr": 7}``: all of them, or none if one is
        wrong."""
        change_settings(self.folder, changes)

    def run(
        self,
        until: str = "invert",
        *,
        workers: int | None = None,
        quiet: bool = False,
        verify: bool = False,
    ) -> dict[str, int]:
        """Bring a step and those before it up to date. Returns the units computed, by step.

        `verify` first reads every stored file in full, and checks it against its inputs; it
        rebuilds those that are damaged or out of date.
        """
        return chain.run(self._writable(), until.lower(), workers, quiet, verify)

    def sql(
        self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> duckdb.DuckDBPyRelation:
        """A DuckDB relation: call ``.pl()``, ``.df()``, ``.to_arrow_table()`` or
        ``.fetchall()``."""
        # A relation can be queried further, so it gets all the views.
        connection = database.connect(self._study(), database.can_see_comments(query))
        return connection.sql(query, params=parameters)

    def connect(self) -> duckdb.DuckDBPyConnection:
        """A new in-memory connection with views of all tables, for a series of queries."""
        return database.connect(self._study(), with_comments=True)

    def status(self) -> list[dict[str, str]]:
        """Per step: its name, its state (done, due or failed), its recipe and a detail."""
        return [
            {
                "step": state.step,
                "state": state.state,
                "recipe": state.recipe,
                "detail": state.detail,
            }
            for state in status(self._study())
        ]

    def gc(self, *, prepared: bool = False) -> int:
        """Delete the results of other settings than today's. Returns the bytes freed.

        `prepared` drops the samples of that table too, once they are correlated. Nothing becomes
        due: work that needs them later remakes them from the raw files.
        """
        from sastrugi.steps.prepare.dropping import drop

        study = self._writable()
        return (drop(study, reader="correlate") if prepared else 0) + study.collect_garbage()

    def fetch(
        self,
        providers: str | Sequence[str],
        start: date | str,
        end: date | str,
        *,
        network: str = "*",
        station: str = "*",
        location: str = "*",
        channel: str | None = None,
        box: Sequence[float] | None = None,
        circle: Sequence[float] | None = None,
        cap: float | None = None,
        output: PathLike | None = None,
        connections: int = 3,
        wait_s: float = 5,
        dry_run: bool = False,
        ask_again: bool = False,
    ) -> dict[str, Any]:
        """Download from FDSN data centres into `output`, by default ``archive/``, and add that to
        the data settings. Returns counts, and under ``problems`` what a later call will retry."""
        from sastrugi.acquire.fdsn.fetch import fetch
        from sastrugi.acquire.fdsn.selection import Selection

        study, root = self._writable(), _path(output or self.folder / "archive").absolute()
        selection = Selection(
            _day(start), _day(end), network, station, location, channel, box, circle, cap
        )
        names = [providers] if isinstance(providers, str) else list(dict.fromkeys(providers))
        summary = fetch(
            study,
            names,
            selection,
            root,
            connections=connections,
            wait_s=wait_s,
            dry_run=dry_run,
            ask_again=ask_again,
        )
        for key in () if dry_run else ("waveforms", "metadata"):
            named = [self.folder / path for path in getattr(study.settings[DataSettings], key)]
            if (root / key).is_dir() and not any(map((root / key).is_relative_to, named)):
                self.configure({f"data.{key}": [*named, root / key]})
        return summary

    def fetch_events(
        self,
        providers: str | Sequence[str],
        start: date | str,
        end: date | str,
        *,
        wait_s: float = 5,
    ) -> int:
        """Download the earthquakes of ``ice.min_magnitude`` and over. Returns how many."""
        from sastrugi.acquire.fdsn.events import fetch_events

        names = [providers] if isinstance(providers, str) else providers
        return fetch_events(self._writable(), names, _day(start), _day(end), wait_s)

    def relay(
        self,
        outbox: PathLike,
        destination: PathLike,
        *,
        once: bool = False,
        delete: bool = False,
        limits: Sequence[str | float] = (),
        ssh: str = "ssh",
        settle_s: float = 5,
        wait_s: float = 2,
    ) -> dict[str, int]:
        """Send the files that arrive in `outbox` by rsync, and account for them in `transfers`.
        Runs until interrupted; with `once`, returns how many files met each fate."""
        from sastrugi.acquire.relay.bandwidth import Limits
        from sastrugi.acquire.relay.delivery import Relay
        from sastrugi.acquire.relay.outbox import Outbox
        from sastrugi.acquire.relay.rsync import Destination

        if not (settle_s >= 0 and wait_s > 0):
            raise UsageError("--settle must be 0 or more, and --wait above 0.")
        source = Outbox(Path(outbox).expanduser().resolve(), settle_s)
        target = Destination.parse(os.fspath(destination), ssh)
        return Relay(
            self._writable(), source, target, Limits(limits), once, delete, wait_s, _say
        ).run()

    def import_events(self, paths: Paths, *, quiet: bool = False) -> int:
        """Bring in earthquakes from QuakeML or CSV. Returns how many.

        Like the other imports it prints how each file was read, unless it is `quiet`.
        """
        from sastrugi.catalog.imports.events import import_events

        with _accounting(quiet) as account:
            return import_events(self._writable(), _paths(paths), account)

    def import_correlations(
        self,
        paths: Paths,
        *,
        components: str | None = None,
        stations: PathLike | None = None,
        zero_lag: str | int | None = None,
        greens_function: bool | None = None,
        only: str | None = None,
        dated: bool = False,
        quiet: bool = False,
    ) -> int:
        """Bring in other programs' correlations. Returns how many stacks and substacks they make.

        `components`, the list `stations`, `zero_lag` and `greens_function` say what the files do
        not. `only` is a part of the name of the series to take, where a pair has several.
        With `dated`, a date in a file's name makes it a substack even if it is the only one.
        """
        from sastrugi.catalog.imports.correlations import import_correlations
        from sastrugi.catalog.imports.oriented import Stated

        with _accounting(quiet) as account:
            stated = Stated(
                components and components.upper(),
                self._station_places(stations, account),
                None if zero_lag is None else str(zero_lag).lower(),
                greens_function,
                only,
                dated,
            )
            return sum(import_correlations(self._writable(), _paths(paths), stated, account))

    def import_measurements(
        self,
        paths: Paths,
        *,
        wave: str | None = None,
        kind: str | None = None,
        period_s: float | None = None,
        columns: Sequence[str] = (),
        stations: PathLike | None = None,
        periods_s: Sequence[float] = (),
        pair: Sequence[str] | None = None,
        quiet: bool = False,
    ) -> int:
        """Bring in path velocities from tables, or from other programs' files. Returns how many.

        `wave`, `kind` and `period_s` stand in for absent columns, `columns` for an absent
        header, and the station list `stations` for absent coordinates. `periods_s` are those that
        DSurfTomo numbers, or that AFTAN's curves are wanted at. `pair` names one curve's stations.
        """
        from sastrugi.catalog.formats.paths.layout import Options
        from sastrugi.catalog.imports.measurements import import_measurements
        from sastrugi.steps.measure.settings import reported_periods_s

        study, given = self._writable(), Given(wave, kind, period_s)
        options = Options(tuple(periods_s), reported_periods_s(study.settings), tuple(pair or ()))
        with _accounting(quiet) as account:
            places = self._station_places(stations, account)
            return import_measurements(
                study, _paths(paths), given, options, columns, places, account
            )

    def import_regions(self, paths: Paths, *, name_column: str | None = None) -> list[str]:
        """Bring in polygons from anything that geopandas reads. Returns their names."""
        from sastrugi.catalog.imports.regions import import_regions

        return import_regions(self._writable(), _paths(paths), name_column)

    def import_prior(
        self,
        paths: Paths,
        *,
        wave: str | None = None,
        kind: str | None = None,
        period_s: float | None = None,
        quiet: bool = False,
    ) -> int:
        """Bring in velocity maps from CSV or netCDF as the inversion's prior. Returns how many."""
        from sastrugi.catalog.imports.priors import import_prior

        with _accounting(quiet) as account:
            return import_prior(
                self._writable(), _paths(paths), Given(wave, kind, period_s), account
            )

    def import_cover(self, paths: Paths, *, quiet: bool = False) -> int:
        """Bring in maps of ice and water thickness from tables or netCDF. Returns the points kept.

        A file replaces the earlier import of its name.
        """
        from sastrugi.analyses.depth.ice_sheets import ice_sheet_at
        from sastrugi.catalog.imports.cover import import_cover

        with _accounting(quiet) as account:
            return import_cover(self._writable(), _paths(paths), ice_sheet_at, account)

    def why(self, station: str, other: str | None = None) -> str:
        """In plain words, where a station or a pair dropped out between files and rays."""
        from sastrugi.publish.why import explain

        return explain(self._study(), station, other)

    def plot(
        self,
        figure: str | None = None,
        *,
        pair: tuple[str, str] | None = None,
        period_s: float | None = None,
        wave: str | None = None,
        kind: str | None = None,
        components: str | None = None,
        station: str | None = None,
        site: str | None = None,
        depth_km: float | None = None,
        line: tuple[float, float, float, float] | None = None,
        at: tuple[float, float] | None = None,
        output: PathLike | None = None,
    ) -> list[Path]:
        """Draw one kind of figure, or all the main ones, into ``figures/``. Returns the files."""
        from sastrugi.drawing.canvas import Choice
        from sastrugi.publish.figures import draw

        choice = Choice(pair, period_s, wave, kind, components, site, depth_km, line, station, at)
        if output is None:
            return draw(self._writable(), figure, choice, None)
        return draw(self._study(), figure, choice, _path(output))

    def report(self, output: PathLike | None = None) -> Path:
        """Write one HTML page on the whole study, by default ``report.html``."""
        from sastrugi.publish.report.page import write_report

        study = self._writable() if output is None else self._study()
        return write_report(
            study,
            _path(output or self.folder / "report.html"),
            self.folder.name,
            outdated(study),
        )

    def release(self, name: str, *, with_prepared: bool = False) -> Path:
        """Freeze the results into ``releases/<name>``, which `sastrugi.open` reads too."""
        from sastrugi.publish.release.freeze import freeze

        study = self._writable()
        if stale := outdated(study):
            in_chain = {step.name for step in REGISTRY.chain}
            commands = dict.fromkeys("run" if step in in_chain else step for step in stale)
            raise SastrugiError(
                f"the results are not up to date: {', '.join(stale)}.\n"
                f"Run {' and '.join(f'`sastrugi {command}`' for command in commands)} first."
            )
        if not study.count("stacks", at_most=1) and not study.count("measurements", at_most=1):
            raise SastrugiError(
                "there are no stacks or measurements to release.\nRun `sastrugi run` first."
            )
        return freeze(study, name, with_prepared)

    def verify_release(self, name: str | None = None) -> int:
        """Check a release, or this folder if it is one, against its manifest. Returns the files
        checked."""
        from sastrugi.publish.release.freeze import release_folder, verify

        return verify(self.folder if name is None else release_folder(self.folder, name))

    def serve(self, name: str | None = None, *, host: str = "127.0.0.1", port: int = 8080) -> None:
        """Offer a release, or this folder if it is one, over HTTP until interrupted."""
        from sastrugi.publish.release.freeze import release_folder
        from sastrugi.publish.web.app import serve

        folder = self.folder if name is None else release_folder(self.folder, name)
        if not (folder / RELEASE_FILE).exists():
            raise UsageError(
                f"{folder} is not a release.\nMake one with `sastrugi release NAME`, and "
                "serve that name."
            )
        serve(Project(folder)._study(), host, port, _say)

    def _station_places(self, stations: PathLike | None, account: Account) -> StationPlaces | None:
        from sastrugi.catalog.formats.detection import ListLayout
        from sastrugi.catalog.imports.station_places import StationPlaces

        if stations is None:
            return None
        data = self._study().settings[DataSettings]
        return StationPlaces.read(
            _path(stations), ListLayout(data.station_columns, data.origin), account
        )

    def _connect_for(self, query: str) -> duckdb.DuckDBPyConnection:
        return database.connect_for(self._study(), query)

    def _writable(self) -> Study:
        refuse_release(self.folder)
        return self._study()

    def _study(self) -> Study:
        return Study.open(self.folder, REGISTRY)


def open(folder: PathLike = ".") -> Project:
    """The project in `folder`."""
    return Project(folder)


def init(
    folder: PathLike,
    *,
    preset: str = "regional",
    waveforms: Paths = (),
    metadata: Paths = (),
    settings: Mapping[str, Any] | None = None,
) -> Project:
    """Create a project. Relative paths to data start at the working directory."""
    root = Path(folder).expanduser().resolve()
    changes = {"data.waveforms": waveforms, "data.metadata": metadata, **(settings or {})}
    changes = _anchored(root, changes)
    paths = {key: changes[f"data.{key}"] for key in ("waveforms", "metadata")}
    data = settings_file.validate({"data": paths}, sections_of(REGISTRY))[DataSettings]
    check_paths(root, Patterns(data.waveforms, data.metadata))
    settings_file.create(root, preset, changes, sections_of(REGISTRY))
    return Project(root)


def change_settings(folder: Path, changes: Mapping[str, Any]) -> None:
    """Works on a project whose present settings are invalid too, so that they can be mended."""
    refuse_release(folder)
    settings_file.edit(folder, _anchored(folder, changes), sections_of(REGISTRY))


def _anchored(folder: Path, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Paths as they are stored: relative inside the project, which can move, else absolute."""

    def anchor(value: Any) -> Any:
        if not isinstance(value, str | os.PathLike):
            return [anchor(item) for item in value] if isinstance(value, Iterable) else value
        if not value:
            return value
        path = Path(os.path.abspath(os.path.expanduser(value)))
        if not _exists(path) and _exists(folder / value):
            path = folder / value
        return str(path.relative_to(folder) if path.is_relative_to(folder) else path)

    anchored = dict(changes)
    for key, value in changes.items():
        heading, _, name = key.partition(".")
        section = sections_of(REGISTRY).get(heading)
        if section and section.is_path(name, value):
            anchored[key] = anchor(
                _split_paths(folder, value) if name in ("waveforms", "metadata") else value
            )
    return anchored


def relay_project(folder: Path, outbox: Path) -> Project:
    """The project in `folder`; or, as a field computer need have none, one hidden in the outbox."""
    if folder != Path() or (folder / settings_file.FILE_NAME).exists():
        return Project(folder)
    if not outbox.is_dir():
        raise UsageError(f"the outbox {outbox} is not a folder.")
    hidden = outbox / ".relay"
    return Project(hidden) if (hidden / settings_file.FILE_NAME).exists() else init(hidden)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _day(value: date | str) -> date:
    if day := times.parse_day(str(value)):
        return day
    raise UsageError(f"{value!r} is not a date such as {times.FORMS}.")


def _path(path: PathLike) -> Path:
    return Path(os.path.expanduser(path))


@contextmanager
def _accounting(quiet: bool) -> Iterator[Account]:
    """Print how the files were read, once the import has succeeded."""
    account = Account()
    yield account
    for line in () if quiet else account.lines():
        _say(line)


def _paths(paths: Paths) -> list[Path]:
    listed = [_path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not listed:
        raise UsageError("no file is named.")
    return listed


def _split_paths(folder: Path, value: Any) -> Any:
    """Commas part paths only if the whole names nothing, and each part something."""
    if isinstance(value, list | tuple):
        return [path for one in value for path in as_list(_split_paths(folder, one))]
    if not isinstance(value, str) or "," not in value:
        return value
    parts = [part.strip() for part in value.split(",")]
    found = [_exists(_path(text)) or _exists(folder / text) for text in (value, *parts)]
    return parts if all(parts) and not found[0] and all(found[1:]) else value


def _exists(pattern: Path) -> bool:
    return pattern.exists() or next(glob.iglob(str(pattern), recursive=True), None) is not None
