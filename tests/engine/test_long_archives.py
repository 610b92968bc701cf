"""What a long archive costs: bytes read, units repeated, and the caches that keep those few."""

import os
import shutil
from datetime import timedelta

import numpy as np
import pyarrow.parquet as pq
import pytest

import sastrugi
from sastrugi.catalog.store import addresses, parquet
from sastrugi.errors import DamagedFileError
from sastrugi.steps.correlate import index
from sastrugi.steps.correlate.tables import CORRELATIONS
from sastrugi.steps.stack import batching, substacks
from tests.archive import DAY, contents, rows, value
from tests.long_archive import DAYS, TABLES, LongArchive, run, written


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    archive = LongArchive.create(tmp_path_factory.mktemp("long"))
    run(archive.project)
    return archive


@pytest.fixture
def archive(original, tmp_path):
    return original.copy(tmp_path / "study")


def assert_as_fresh(archive):
    fresh = archive.copy(archive.folder.with_name("fresh"))
    shutil.rmtree(fresh.folder / "tables")
    run(fresh.project)
    assert contents(archive.project, TABLES) == contents(fresh.project, TABLES)
    assert written(archive.project, "stacks").keys() == written(fresh.project, "stacks").keys()


def bytes_read():
    with open("/proc/self/io") as counters:
        return int(counters.readline().split()[1])


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="only Linux counts the bytes")
def test_a_pass_over_the_batches_reads_each_row_once(original):
    study = original.project._study()
    batches = batching.batches(study).values()
    stored = 4 * value(original.project, "SELECT sum(len(samples)) FROM correlations")
    before = bytes_read()
    read = [substacks.read(study, batch.units, batch.keys) for batch in batches]
    taken = bytes_read() - before
    assert len(batches) > 3
    assert sum(one.traces.nbytes for by_key in read for one in by_key.values()) == stored
    assert stored <= taken < 1.1 * stored


def test_planning_the_batches_needs_no_file_of_correlations(archive):
    study = archive.project._study()
    before = batching.batches(study)
    shutil.rmtree(study.directory("correlations"))
    assert batching.batches(study) == before


def all_substacks(project):
    study = project._study()
    return [
        (*key, day, trace.tolist())
        for batch in batching.batches(study).values()
        for key, found in substacks.read(study, batch.units, batch.keys).items()
        for day, trace in zip(found.start_days, found.traces, strict=True)
    ]


@pytest.mark.parametrize("case", ["as written", "many parts", "older files", "rewritten files"])
def test_the_index_finds_the_rows_that_a_query_does(archive, monkeypatch, case):
    project = archive.project
    if case.endswith("files"):
        for path in project.folder.glob("tables/correlations/*/*.parquet"):
            parquet.write(path, parquet.read(path), parquet.fingerprint_of(path))
    if case == "many parts":
        monkeypatch.setattr(index, "_PART_ROWS", 50)
    if case in ("many parts", "older files"):
        shutil.rmtree(project.folder / "tables/correlation_index")
        assert not any(run(project).values())
    query = "SELECT station_a, station_b, components, start_day, samples FROM correlations"
    assert all_substacks(project) == rows(project, f"{query} ORDER BY ALL")


def test_addresses_hold_across_row_groups_and_lengths(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "file.parquet"
    traces = [random.random(length, np.float32) for length in random.integers(1, 90_000, 60)]
    table = parquet.with_waveforms(CORRELATIONS, [{}] * len(traces), samples=traces)
    parquet.write(path, table, "", definition=CORRELATIONS)
    with parquet.opened(path) as file:
        assert file.num_row_groups > 3
        found = addresses.of_rows(file)
    content = path.read_bytes()
    for trace, first_byte in zip(traces, found.first_byte, strict=True):
        assert content[first_byte : first_byte + trace.nbytes] == trace.tobytes()


def test_damage_that_left_no_trace_is_found_on_reading_and_mended(archive, capsys):
    project = archive.project
    path = min(project.folder.glob("tables/correlations/*/*.parquet"))
    stamp, content = path.stat().st_mtime_ns, bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(stamp, stamp))
    with pytest.raises(DamagedFileError):
        all_substacks(project)
    project.configure({"stack.power": 3})
    project.run("stack", workers=1)
    assert f"{path} is damaged" in capsys.readouterr().err
    assert_as_fresh(archive)


def test_a_new_day_touches_only_what_it_adds_to(archive, monkeypatch):
    project = archive.project
    before = {table: written(project, table) for table in project._study().tables}
    archive.record(DAYS[-1] + 1, stations=[5, 6])
    opened, reading = [], pq.ParquetFile
    with monkeypatch.context() as patch:
        patch.setattr(
            pq, "ParquetFile", lambda path, **how: opened.append(path) or reading(path, **how)
        )
        run(project)
    tables = ("schedule", "prepared", "chunks", "correlations", "correlation_index", "stacks")
    new = {table: written(project, table).items() - before[table].items() for table in tables}
    # A day in March counts towards the norms of the autumn before.
    expected = dict.fromkeys(tables, 1) | {"chunks": 2}
    assert {table: len(files) for table, files in new.items()} == expected
    assert not [path for path in opened if "/2020-" in path and "/prepared/" in path]
    assert_as_fresh(archive)


def test_a_new_station_leaves_the_batches_of_other_pairs(archive):
    before = written(archive.project, "stacks")
    archive.record(DAYS[0] + 40, stations=[3, 9])
    run(archive.project)
    assert len(before.items() - written(archive.project, "stacks").items()) == 1
    assert_as_fresh(archive)


def test_new_pairs_move_few_cuts_of_a_large_network():
    random = np.random.default_rng(0)
    ranks, samples = random.integers(0, 2**63, 80_000), random.integers(1, 3_000_000, 80_000)
    is_old = np.arange(80_000) % 400 != 17
    runs = list(batching._runs(ranks, samples))
    old_runs = batching._runs(ranks[is_old], samples[is_old])
    before = {tuple(ranks[is_old][first:stop]) for first, stop in old_runs}
    after = {tuple(ranks[first:stop]) for first, stop in runs}
    assert len(before - after) < 1.5 * np.count_nonzero(~is_old)
    assert max(samples[first:stop].sum() for first, stop in runs) <= batching._MAX_SAMPLES


def change_a_day(archive):
    archive.record(DAYS[1], seed=1)


def remove_a_year(archive):
    for day in DAYS[-2:]:
        archive.path(day).unlink()


def redate_a_day(archive):
    archive.path(DAYS[0]).unlink()
    archive.record(DAYS[0] + 100, seed=DAYS[0])


def swap_two_stations(archive):
    archive.record(DAYS[2], stations=[1, 0, *range(2, 8)])


def cut_a_file_short(archive):
    archive.path(DAYS[1]).write_bytes(archive.path(DAYS[1]).read_bytes()[:-3000])


def move_a_station(archive):
    archive.describe(shifted_deg=0.001)


def end_an_epoch_within_a_month(archive):
    archive.describe(end=DAY + timedelta(DAYS[1]))


@pytest.mark.parametrize(
    "change",
    [
        change_a_day,
        remove_a_year,
        redate_a_day,
        swap_two_stations,
        cut_a_file_short,
        move_a_station,
        end_an_epoch_within_a_month,
    ],
)
def test_a_change_to_the_archive_gives_what_a_fresh_run_does(original, archive, change):
    change(archive)
    run(archive.project)
    assert contents(archive.project, TABLES) != contents(original.project, TABLES)
    assert_as_fresh(archive)


def test_a_norm_reaches_across_the_new_year(archive):
    """Louder days in the autumn before outvote those of March."""
    for day in range(-20, -16):
        archive.record(DAYS[-1] + day - 140, stations=[0], gain=1000)
    run(archive.project)
    query = "SELECT DISTINCT year(day) FROM chunks WHERE reason LIKE 'amplitude%'"
    assert (2021,) in rows(archive.project, query)
    assert_as_fresh(archive)


@pytest.mark.parametrize(
    "table",
    ["pieces", "schedule", "month_figures", "correlation_index", "correlation_totals", "completed"],
)
@pytest.mark.parametrize("is_lost", [False, True])
def test_a_damaged_or_lost_cache_repeats_no_work(original, archive, table, is_lost):
    for path in (archive.folder / "tables" / table).rglob("*.parquet"):
        path.unlink() if is_lost else path.write_bytes(path.read_bytes()[:-20])
    computed = run(archive.project)
    assert computed["prepare"] == computed["correlate"] == computed["stack"] == 0
    assert all_substacks(archive.project) == all_substacks(original.project)


def test_a_file_that_was_put_back_from_an_older_run_is_noticed(archive):
    path = max(archive.folder.glob("tables/correlations/*/*.parquet"))
    older = shutil.copy2(path, archive.folder / "older")
    archive.record(DAYS[-1], seed=1)
    run(archive.project)
    shutil.copy2(older, path)
    assert run(archive.project)["correlate"] == 1
    assert_as_fresh(archive)


def test_a_stations_components_may_fall_into_two_units(archive, monkeypatch):
    monkeypatch.setattr("sastrugi.steps.prepare.tasks._UNIT_TASKS", 3)
    archive.record(DAYS[0], stations=range(3), channels="ZNE")
    project = sastrugi.open(archive.folder)
    project.configure({"correlate.components": ["ZZ", "TT"]})
    project.run("prepare", workers=1, quiet=True)
    query = "SELECT unit[-1], string_agg(component, '' ORDER BY station, component) FROM chunks"
    assert rows(project, f"{query} WHERE day = ? GROUP BY 1 ORDER BY 1", DAY) == [
        ("0", "ENZZ"),
        ("1", "ENENZ"),
    ]
