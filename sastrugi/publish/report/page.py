"""One self-contained HTML page that shows the whole study."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import duckdb
import matplotlib
from matplotlib.figure import Figure

from sastrugi.analyses.depth import figures as profiles
from sastrugi.catalog.store.database import connect
from sastrugi.catalog.store.layout import Store
from sastrugi.catalog.store.parquet import atomic
from sastrugi.drawing.canvas import STYLE, Choice, nothing_to_draw
from sastrugi.engine import settings_file
from sastrugi.errors import SastrugiError
from sastrugi.publish.figures import SINGLE
from sastrugi.publish.release.citation import networks_of
from sastrugi.steps.invert import figures as maps
from sastrugi.steps.measure import figures as dispersion
from sastrugi.steps.prepare.figures import timeline
from sastrugi.steps.stack import figures as waveforms
from sastrugi.version import __version__

Database = duckdb.DuckDBPyConnection
_MOST_ROWS, _MOST_MAPS, _PAIRS_SHOWN = 200, 16, 6
_ICE = """SELECT station, round(thickness_m) AS "thickness (m)", round(sigma_m) AS "sigma (m)",
    round(vp_vs, 2) AS "vp/vs", events, status, reason FROM ice ORDER BY 1"""
_FUNNEL = """
    SELECT * FROM (VALUES
        ('Files seen', (SELECT count(*) FROM files), (SELECT count(*) FROM files WHERE status IN
        ('ok', 'partial')), 'were read'), ('Station-days', (SELECT count(*) FROM chunks), (SELECT
        count(*) FROM chunks WHERE accepted), 'passed quality control'), ('Pairs', (SELECT count(*)
        FROM pairs), (SELECT count(DISTINCT (station_a, station_b)) FROM measurements), 'were
        measured'), ('Measurements', (SELECT count(*) FROM measurements WHERE epoch = 'all'),
        (SELECT count(*) FROM rays), 'are rays') ) AS funnel(stage, entered, kept, "that is")
    WHERE entered > 0
"""


def write_report(store: Store, path: Path, name: str, due: Sequence[str] = ()) -> Path:
    """Its size does not grow with the number of pairs: tables are cut, and figures are samples."""
    if not store.count("files", at_most=1) and not store.has_imports():
        raise nothing_to_draw("result", "run")
    about = store.settings.release
    with connect(store) as database, matplotlib.rc_context(STYLE):
        parts = {
            "From files to rays": [_table(database, _FUNNEL)],
            "Records": _records(store, database),
            "The noise": _singles(
                store, database, "spectra", "spectrogram", "microseisms", "array", "beams", "spac"
            ),
            "Station faults": _faults(store, database),
            "Stacks": _stacks(store, database),
            "Dispersion": _dispersion(store, database),
            "Maps": _maps(database),
            "Depth": _depth(database),
            "Ice": [_table(database, _ICE), *_singles(store, database, "ice")],
            "Time": _singles(store, database, "convergence", "monitor", "epochs"),
            "Settings": [
                f"<details><summary>sastrugi.toml</summary><pre>{escape(settings_file.render(store.settings))}</pre></details>"
            ],
        }
        sections = {title: text for title, own in parts.items() if (text := "".join(own))}
        networks = ", ".join(code for code, _ in networks_of(database))
    credits = [
        ", ".join(about.authors),
        networks and f"Networks: {networks}",
        f"Made with Sastrugi {__version__}",
    ]
    introduction = (
        f"<p>{escape(about.summary)}</p><p "
        f"class=note>{escape(' · '.join(filter(None, credits)))}</p>"
    )
    if due:
        introduction += f"<p class=warning>Not up to date: {escape(', '.join(due))}.</p>"
    page = Template(
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    ).substitute(
        title=escape(about.title or name),
        introduction=introduction,
        contents="".join(
            f'<a href="#part{number}">{title}</a>' for number, title in enumerate(sections)
        ),
        sections="\n".join(
            f'<h2 id="part{n}">{title}</h2>\n{text}'
            for n, (title, text) in enumerate(sections.items())
        ),
    )
    with atomic(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def _records(store: Store, database: Database) -> Iterator[str]:
    if store.count("chunks", at_most=1):
        yield _figure(timeline(database), "The days that each station recorded.")
    yield _table(
        database,
        """SELECT split_part(reason, ':', 1) AS "rejected for", count(*) AS days, count(DISTINCT
        station) AS stations,
            min(reason) AS example FROM chunks WHERE NOT accepted GROUP BY 1 ORDER BY 2 DESC, 1""",
    )
    yield _table(
        database,
        "SELECT path AS file, status, reason FROM files WHERE status != 'ok' ORDER BY 2, 1",
    )


def _faults(store: Store, database: Database) -> Iterator[str]:
    if store.count("clock_errors", at_most=1):
        found = store.count("station_faults", at_most=1)
        text = f"stack.faults is {store.settings.stack.faults}." if found else "None was found."
        yield f"<p>{text}</p>"
    yield _table(
        database,
        """SELECT station, fault, start_day AS "first day", end_day AS "last day",
        if(fault = 'clock', round(size, 3), NULL) AS "clock ahead (s)" FROM station_faults
        ORDER BY 1, 3, 2""",
    )
    yield from _singles(store, database, "clocks")


def _singles(store: Store, database: Database, *names: str) -> Iterator[str]:
    for name in names:
        table, draw = SINGLE[name]
        if store.count(table, at_most=1):
            with suppress(SastrugiError):  # its rows may all be reasons
                yield _figure(draw(database, Choice()), f"From `sastrugi plot {name}`.")


def _stacks(store: Store, database: Database) -> Iterator[str]:
    products = database.sql(
        "SELECT DISTINCT components FROM stacks ORDER BY components = 'ZZ' DESC, 1"
    ).fetchall()
    caption = "Stacks by distance, each scaled to its peak. The lines bound the velocity window."
    yield _choice(
        "Components",
        {
            name: _figure(
                waveforms.record_section(database, store.settings, Choice(components=name)), caption
            )
            for (name,) in products
        },
    )


def _dispersion(store: Store, database: Database) -> Iterator[str]:
    pairs = database.sql(
        """
        SELECT station_a, station_b, components, distance_km FROM (
            SELECT station_a, station_b, components, distance_km, median(snr) AS snr, ntile(?) OVER
            (ORDER BY distance_km) AS class
            FROM measurements SEMI JOIN (SELECT station_a, station_b, components FROM stacks) USING
            (station_a, station_b, components)
            WHERE method = 'ftan' AND epoch = 'all' GROUP BY 1, 2, 3, 4)
        QUALIFY row_number() OVER (PARTITION BY class ORDER BY snr, 1, 2) = count(*) OVER (PARTITION
        BY class) // 2 + 1
        ORDER BY distance_km
        """,
        params=[_PAIRS_SHOWN],
    ).fetchall()
    caption = (
        "Frequency-time diagram of a typical pair: the one of median SNR among those of its length."
    )
    diagrams = {
        f"{a} to {b}, {product}, {distance:.4g} km": dispersion.ftan_diagram(
            database, store.settings, Choice((a, b), components=product)
        )
        for a, b, product, distance in pairs
    }
    yield _choice("Pair", {label: _figure(own, caption) for label, own in diagrams.items()})
    kinds = database.sql(
        "SELECT DISTINCT wave, kind FROM histogram ORDER BY wave DESC, kind"
    ).fetchall()
    caption = "Velocities before and after the cuts."
    yield _choice(
        "Velocity",
        {
            " ".join(key).capitalize(): _figure(
                dispersion.histogram_figure(database, *key), caption
            )
            for key in kinds
        },
    )
    yield _table(
        database,
        'SELECT rule AS cut, count(*) AS "measurements that fail it" FROM cuts '
        "WHERE epoch = 'all' GROUP BY 1 ORDER BY 2 DESC, 1",
    )


def _maps(database: Database) -> Iterator[str]:
    kinds = database.sql(
        "SELECT wave, kind, list(period_s ORDER BY period_s) FROM models GROUP BY ALL ORDER "
        "BY wave DESC, kind"
    ).fetchall()
    for wave, kind, periods in kinds:
        yield f"<h3>{escape(wave.capitalize())} {escape(kind)} velocity</h3>"
        caption = "The paths, the map and its standard deviation. Cells with few rays are faded."
        shown = periods[:: -(-len(periods) // _MOST_MAPS)]
        yield _choice(
            "Period",
            {
                f"{own:g} s": _figure(maps.velocity_map(database, (wave, kind, own)), caption)
                for own in shown
            },
        )
        caption = "What these rays can resolve. `sastrugi plot resolution` draws every period."
        shown = dict.fromkeys(periods[len(periods) * share // 4] for share in (1, 3))
        yield _choice(
            "Resolution at",
            {
                f"{own:g} s": _figure(maps.resolution_figure(database, (wave, kind, own)), caption)
                for own in shown
            },
        )
    yield _table(
        database,
        """SELECT wave, kind, period_s AS "period (s)", paths, rejected AS outliers, round(100 *
        variance_reduction) AS "explained (%)",
            round(parameters) AS "resolved parameters", round(sigma_scale, 2) AS "misfit / sigma"
            FROM models ORDER BY 1 DESC, 2, 3""",
    )


def _depth(database: Database) -> Iterator[str]:
    sites = database.sql(
        "SELECT site FROM depth_sites WHERE cell IS NULL ORDER BY 1 LIMIT 12"
    ).fetchall()
    caption = "Profiles that fit the site's curves, and the fit of the best."
    yield _choice(
        "Site",
        {site: _figure(profiles.profile_figure(database, site), caption) for (site,) in sites},
    )
    if profiles.has_cells(database):
        yield _figure(
            profiles.slices_figure(database, Choice()), "Slices through the cells' profiles."
        )
        yield _figure(profiles.cross_section(database, Choice()), "A section along a great circle.")
    yield _table(
        database,
        "SELECT status, count(*) AS sites, min(reason) AS example FROM depth_sites WHERE "
        "status != 'ok' GROUP BY 1",
    )


def _figure(figure: Figure, caption: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="webp", dpi=110, pil_kwargs={"quality": 88, "method": 2})
    source, text = base64.b64encode(buffer.getvalue()).decode(), escape(caption.replace("`", ""))
    return (
        f'<figure><img alt="{text}" '
        f'src="data:image/webp;base64,{source}"><figcaption>{text}</figcaption></figure>'
    )


def _choice(label: str, figures: dict[str, str]) -> str:
    if len(figures) < 2:
        return "".join(figures.values())
    options = "".join(f"<option>{escape(name)}</option>" for name in figures)
    return (
        f"<div class=choice><label>{label} "
        f"<select>{options}</select></label>{''.join(figures.values())}</div>"
    )


def _table(database: Database, query: str) -> str:
    relation = database.sql(query)
    rows = relation.limit(_MOST_ROWS + 1).fetchall()
    if not rows:
        return ""

    def cells(tag: str, row: Sequence[Any]) -> str:
        kinds = (" class=number" * isinstance(value, int | float) for value in rows[0])
        texts = (
            f"{v:,}"
            if isinstance(v, int)
            else f"{v:g}"
            if isinstance(v, float)
            else escape(str(v or ""))
            for v in row
        )
        return (
            "<tr>"
            + "".join(
                f"<{tag}{kind}>{text}</{tag}>" for kind, text in zip(kinds, texts, strict=True)
            )
            + "</tr>"
        )

    body = cells("th", [name.capitalize() for name in relation.columns]) + "".join(
        cells("td", row) for row in rows[:_MOST_ROWS]
    )
    more = f"<p class=note>Only the first {_MOST_ROWS} rows are shown.</p>" * (
        len(rows) > _MOST_ROWS
    )
    return f"<div class=scroll><table>{body}</table></div>{more}"
