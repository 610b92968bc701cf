"""Queries at the size of a thirty-year Antarctic archive, and how cost grows with the days."""

import os
import subprocess
import sys
import time
from pathlib import Path

import sastrugi
from benchmarks.archive import make_project, write_days
from benchmarks.timing import report, run_step
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.database import engine
from sastrugi.engine import marks
from sastrugi.engine.study import Study
from sastrugi.registry import REGISTRY

_DAYS = """(SELECT 'XX.S' || (i // 1000) AS station, station || '..LHZ' AS seed_id, 'raw/' || i AS
path,
    DATE '1990-01-01' + (i // 1000 * 25 + i % 1000)::INTEGER AS day, i FROM range(360000) AS
    t(i))"""
_PAIRS = """(SELECT 'XX.S' || (i // 250) AS station_a, 'XX.T' || (i % 250) AS station_b,
    100 + i % 4000 AS distance_km FROM range(60000) AS t(i))"""
_MEASURED = f"""SELECT *, 'ZZ' AS components, 'all' AS epoch, 'rayleigh' AS wave, 3 + random() AS
velocity_km_s
    FROM {_PAIRS}, (SELECT 20 + 10 * i AS period_s FROM range(13) AS t(i)),
    (VALUES ('group', 'ftan'), ('phase', 'ftan'), ('phase', 'zero-crossing')) AS t(kind, method)"""
# Each table's rows, and the number of files that a run of this size spreads them over.
TABLES = {
    "files": (f"SELECT path, 'ok' AS status FROM {_DAYS}", 1),
    "availability": (
        "SELECT *, day::TIMESTAMP AS start_time, day + INTERVAL 1 DAY AS end_time, 1 AS "
        f"sampling_rate_hz FROM {_DAYS}",
        1,
    ),
    "chunks": (
        "SELECT *, 'Z' AS component, i % 9 > 0 AS accepted, if(accepted, NULL, 'gaps: 200') "
        f"AS reason FROM {_DAYS}",
        30,
    ),
    "prepared": ("SELECT 'XX.S0' AS station", 17_000),
    "chunk_figures": ("SELECT 'XX.S0' AS station", 17_000),
    "pairs": (f"FROM {_PAIRS}", 1),
    "correlations": ("SELECT 'XX.S0' AS station_a", 2000),
    "stacks": (f"FROM {_PAIRS}", 400),
    "measurements": (_MEASURED + " ORDER BY station_a", 400),
    "rays": (f"FROM ({_MEASURED}) WHERE period_s < 110", 400),
    "cuts": (f"SELECT *, 'snr' AS rule FROM ({_MEASURED}) WHERE period_s >= 110", 400),
    "models": ("SELECT 83 AS cell_km, 0 AS rejected", 26),
}
QUESTIONS = {
    "status": ["status"],
    "rejected days by station": [
        "sql",
        "SELECT station, reason, count(*) FROM chunks GROUP BY ALL",
    ],
    "stations per year": ["sql", "FROM stations_per_year"],
    "the longest pairs": ["sql", "FROM pairs ORDER BY distance_km DESC LIMIT 10"],
    "one pair's measurements": [
        "sql",
        "FROM measurements WHERE station_a = 'XX.S7' AND station_b = 'XX.T9'",
    ],
    "the mean curve of all rays": [
        "sql",
        "SELECT period_s, avg(velocity_km_s) FROM rays GROUP BY 1",
    ],
}


def run(scratch: Path) -> None:
    _mock_up(scratch / "large")
    for label, words in QUESTIONS.items():
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "sastrugi", "-C", scratch / "large", *words],
            check=True,
            capture_output=True,
        )
        assert label != "status" or done.stdout.count(b" done ") == len(REGISTRY.chain)
        report(
            f"360,000 chunks and 60,000 pairs: {label}",
            f"{time.perf_counter() - started:.2f} s",
            "under 1 s",
        )
    make_project(scratch / "warm", 3, 2).run("stack", quiet=True)
    short, long = (_run_days(scratch / str(days), days) for days in (36, 360))
    report(
        "scan to stack, 6 stations: time for 360 days over 36",
        f"{long['cpu'] / short['cpu']:.1f} x",
        "11 or less",
    )
    report("  peak memory", f"{short['gb']:.2f}, {long['gb']:.2f} GB", "no more")
    write_days(scratch / "360", 6, range(360, 361))
    report(
        "  substacks correlated for one more day",
        str(run_step(scratch / "360", "stack")["correlate"] - 1),
        "1",
    )


def _run_days(folder: Path, days: int) -> dict[str, float]:
    make_project(folder, 6, days).configure({"correlate.substack_days": 10})
    return run_step(folder, "stack")


def _mock_up(folder: Path) -> None:
    """Tables of the real size in rows and files, without waveforms, marked as finished."""
    folder.mkdir()
    sastrugi.init(folder, waveforms=folder)
    store = Study.open(folder.resolve(), REGISTRY)
    for name, (query, files) in TABLES.items():
        table = parquet.conform(store.tables[name], engine().sql(query).to_arrow_table())
        size = -(-len(table) // files)
        for number in range(files):
            if number * size < len(table):
                parquet.write(store.path(name, str(number)), table.slice(number * size, size), "")
            else:
                os.link(store.path(name, "0"), store.path(name, str(number)))
    for step in REGISTRY.chain:
        inputs = marks.inputs_of(store, step.name, [])
        mark = marks.Mark(inputs, "", store.listing(step.name), step.plan.outcome(store))
        marks.write(store, step.name, mark)
