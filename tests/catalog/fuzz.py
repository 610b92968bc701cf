"""Spoil sound inputs at random. A parser may refuse one, but must not raise otherwise, or hang.

`python -m tests.catalog.fuzz SECONDS [TARGET...]` spends that long on each target.
"""

import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sastrugi.analyses.depth.ice_sheets import ice_sheet_at
from sastrugi.catalog.formats import detection
from sastrugi.catalog.formats.paths.layout import Options
from sastrugi.catalog.formats.tables.waves import Given
from sastrugi.catalog.imports import correlations, cover, events, measurements, priors
from sastrugi.catalog.imports.account import Account
from sastrugi.catalog.imports.oriented import Stated
from sastrugi.catalog.imports.station_places import StationPlaces
from sastrugi.catalog.store import parquet
from sastrugi.catalog.store.layout import Schema, Store
from sastrugi.catalog.store.tables import TABLES
from sastrugi.errors import SastrugiError
from sastrugi.inversion.earth.reference import account
from tests.catalog import cover_maps, random_tables
from tests.catalog.test_record_formats import WRITERS
from tests.conftest import DATA
from tests.stacks import write_sac

PATIENCE_S = 10
WORDS = [
    b"nan",
    b"-1",
    b"0",
    b"1e999",
    b"1e-320",
    b"99999999999999999999",
    b'"',
    b"#",
    b"(",
    b"%",
    b",",
    b" ",
    b"\n",
    b"\0",
    b"",
    b"\xff",
    "²".encode(),
    "٣".encode(),
]
NUMBERS = [
    np.float32(np.nan),
    np.float32(1e38),
    np.float32(1e-40),
    np.float32(-1),
    np.int32(0),
    np.int32(-1),
    np.int32(2**31 - 1),
]
PLACES = StationPlaces(
    "list",
    [
        {"seed_id": f"XX.{name}..", "latitude": 45 + north, "longitude": 10}
        for name, north in (("AAA", 0), ("BBB", 0.081))
    ],
)


def spoilt(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 4])):
        # Headers are at the start, so half of the damage is done there.
        place = chance.randrange(max(1, min(len(content), chance.choice([700, 10**9]))))
        tokens = list(re.finditer(rb"[\w.]+", bytes(content[:3000])))
        kind = chance.randrange(7)
        if kind == 0:
            del content[place:]
        elif kind == 1:
            content[place : place + 1] = chance.randbytes(1)
        elif kind == 2:
            content[place // 4 * 4 : place // 4 * 4 + 4] = chance.choice(NUMBERS).tobytes()
        elif kind == 3:
            content[place:place] = content[place : place + chance.randrange(80)] * chance.choice(
                [1, 300]
            )
        elif kind == 4:
            del content[place : place + chance.randrange(40)]
        elif tokens:
            start, end = chance.choice(tokens).span()
            content[start:end] = chance.choice([*WORDS, chance.choice(tokens)[0]])
    return bytes(content)


def store_in(folder):
    return Store(folder, Schema({table.name: table for table in TABLES}, ""), {})


def index(path):
    from sastrugi.steps.scan.tables import ARCHIVE_INDEX

    parquet.conform(ARCHIVE_INDEX, [detection.index(path, True, detection.ListLayout((), (0, 0)))])


def import_paths(path, store):
    options = Options((5, 10), (), ("XX.AAA", "XX.BBB") if "DISP" in path.name else ())
    stations = PLACES if options.pair else None
    measurements.import_measurements(
        store, [path], Given(kind="phase", period_s=10), options, (), stations, Account()
    )


def import_correlations(path, store):
    correlations.import_correlations(store, [path], Stated(stations=PLACES), Account())


def written(write, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write(folder / "sample")
    return (folder / "sample").read_bytes()


def samples(folder):
    """By target: what reads a file into a store, and sound contents by the paths that they need."""

    def tables(write):
        return {f"{seed}.csv": write(seed)[0] for seed in range(30)}

    def records(*formats):
        return {format: written(WRITERS[format], folder) for format in formats}

    poles = b"ZEROS 3\n0 0\nPOLES 2\n-0.037 0.037\n-0.037 -0.037\nCONSTANT 1e9\n"
    comments = b"* STATION (KSTNM): A\n* CHANNEL LHZ\n* START : 2010-01-01T00:00:00\n"
    comments += b"* DIP (SEED): -90\n* LATITUDE: 4\n"
    lags = "".join(f"{n} {np.sin(n):.2f} {np.cos(n):.2f}\n" for n in range(20))
    row = {
        "station_a": "XX.AAA",
        "station_b": "XX.BBB",
        "components": "ZZ",
        "day": "2020-01-01",
        "overlap_s": 9.0,
    }
    row |= {"lag_start_s": -10.0, "delta_s": 1.0, "samples": np.arange(21.0)}
    stacks = {
        "A_B.sac": write_sac(folder, "AB", [(1, 2), (3, 4)], np.arange(41), b=-20).read_bytes(),
        "Z.A-B.dat": f"10 45\n11 46\n{lags}".encode(),
        "days": written(
            lambda path: pq.write_table(pa.Table.from_pylist([row]), path, compression="none"),
            folder,
        ),
    }
    foreign = DATA / "foreign-correlations"
    for path in sorted(foreign.glob("*/**/*.*")):
        if path.is_file() and path.stat().st_size < 100_000:
            stacks[str(path.relative_to(foreign))] = path.read_bytes()
    programs = {
        "surf.dat": b"# 25 121 2 2 0\n26 122 3.1\n# 25 121 1 1 1\n26 122 3.4\n",
        "a_DISP.1": "".join(f"{n} {4 + n} {4.2 + n} 2.9 3.1 90 20\n" for n in range(9)).encode(),
        "CDisp.T.A-B.dat": b"102.7 25.1\n92.5 30.9\n10 3.1 0 1\n11 0 0 0\n",
        "wide": b"# Periods: 2 3\n# lat1 lon1 lat2 lon2 ttime\n1 2 3 4 100 nan\n",
        "otimes.dat": b"0 0 0.1\n1 100 0.1\n1 99 0.1\n0 0 0.1\n",
    }
    for name in ("sources.dat", "receivers.dat"):
        (folder / name).write_text("2\n1 2\n3 4\n")
    catalogues = {
        "a": b"year,month,day,hour,minute,second,lat,lon,depth (m),mb,Ms\n"
        b"2010,3,5,9,47,6,-36,73W,18,6,7\n",
        "b": b"date time lat lon depth mag\n2010.064 9:47:06+01:00 -36 -73 18 6.6\n",
    }
    maps = {
        "a": b"lat,lon,U_25mHz,c_40s\n1,2,3,3.5\n",
        "b": b"latmin latmax lonmin lonmax U T\n1 2 3 4 3 9\n",
    }
    covers = {
        "a": b"lat,lon,ice_km,water depth (m)\n-80,170,0.3,500\n-81,-170,2,-9999\n-75,175,,800\n",
        "b": b"lon lat elevation\n1 2 -3000\n1 3 200\n2 2 -150\n2 3 40\n",
        "c": written(
            lambda path: cover_maps.write_bedmachine(path, 9, format="NETCDF3_CLASSIC"), folder
        ),
    }
    dated = {
        "dated": b"net,sta,loc,cha,x,y,start,end,dip\nXX,A,00,HH?,1,2,2010.001,5 Mar 2011,-90\n"
    }
    return {
        "tables": (import_paths, tables(random_tables.paths)),
        "lists": (lambda path, _: index(path), tables(random_tables.stations) | dated),
        "models": (lambda path, _: account(folder, path.name), tables(random_tables.model)),
        "events": (lambda path, store: events.import_events(store, [path], Account()), catalogues),
        "priors": (
            lambda path, store: priors.import_prior(store, [path], Given(), Account()),
            maps,
        ),
        "cover": (
            lambda path, store: cover.import_cover(store, [path], ice_sheet_at, Account()),
            covers,
        ),
        "sac": (lambda path, _: index(path), records("sac", "sacxy")),
        "pole-zero": (
            lambda path, _: index(path),
            {"SAC_PZs_XX_A_LHZ_00_2010.001_2011.001": poles, "b": 2 * (comments + poles)},
        ),
        "records": (
            lambda path, _: index(path),
            records("miniseed", "segy", "su", "seg2", "asdf", "zip", "tar.gz", "slist"),
        ),
        "programs": (import_paths, programs),
        "correlations": (import_correlations, stacks),
    }


def failures(folder, read, contents, seeds):
    """Yields the seed and the traceback of each input that raises or hangs."""

    def give_up(*_):
        raise KeyboardInterrupt("it hangs")

    before = signal.signal(signal.SIGALRM, give_up)
    for seed in seeds:
        chance = random.Random(seed)
        name = chance.choice(sorted(contents))
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(spoilt(contents[name], chance))
        signal.alarm(PATIENCE_S)
        try:
            with tempfile.TemporaryDirectory(dir=folder) as project:
                read(folder / name, store_in(Path(project)))
        except SastrugiError:
            pass
        except (Exception, KeyboardInterrupt):  # noqa: BLE001
            yield seed, traceback.format_exc()
        finally:
            signal.alarm(0)
    signal.signal(signal.SIGALRM, before)


def main(seconds, *targets):
    with tempfile.TemporaryDirectory() as folder:
        for target, (read, contents) in samples(Path(folder)).items():
            if targets and target not in targets:
                continue
            end, tried, seen = time.monotonic() + float(seconds), 0, Counter()
            while time.monotonic() < end:
                for seed, text in failures(Path(folder), read, contents, range(tried, tried + 20)):
                    place = re.findall(r'sastrugi/\S+", line \d+', text)[-1]
                    seen[place] += 1
                    if seen[place] == 1:
                        print(
                            f"{target}, seed {seed}: {place}: {text.splitlines()[-1][:200]}",
                            flush=True,
                        )
                tried += 20
            print(f"{target}: {tried:,} inputs, {seen.total()} failures", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
