"""Recipes, fingerprints and what is due."""

import os
import shutil

import polars as pl
import pyarrow.parquet as pq
import pytest

import sastrugi
from tests.archive import contents, diffuse_archive, rows, value
from tests.stacks import errors


def run(project, until="invert"):
    return {step for step, units in project.run(until, workers=1, quiet=True).items() if units}


def test_the_chain_recovers_the_earth(finished):
    found = errors(finished)
    assert len(found) > 110
    assert found.error.abs().median() < 0.003
    cells = errors(finished, "(FROM maps WHERE hits > 0)")
    assert cells.error.abs().median() < 0.005


def test_a_moved_project_has_nothing_to_do(study):
    assert run(study) == set()
    assert {step["state"] for step in study.status()} == {"done"}


def test_a_setting_recomputes_only_what_follows_and_changing_it_back_nothing(study):
    before = contents(study)
    study.configure({"select.min_snr": 12})
    assert [step["step"] for step in study.status() if step["state"] == "due"] == [
        "select",
        "invert",
    ]
    assert value(study, "SELECT count(*) FROM rays") == 0
    assert run(study) == {"select", "invert"}
    query = (
        "SELECT settings ->> 'min_snr', count(*) AS n FROM history.rays JOIN recipes USING "
        "(recipe) GROUP BY 1 ORDER BY n"
    )
    assert [float(row[0]) for row in rows(study, query)] == [12, 5]
    study.configure({"select.min_snr": 5.0})
    assert run(study) == set()
    assert study.gc() > 0
    assert value(study, "SELECT count(DISTINCT recipe) FROM history.rays") == 1
    assert run(study) == set()
    assert contents(study) == before


def test_one_more_day_gives_the_same_tables_and_correlates_one_substack(study):
    before, last = contents(study), study.folder / "raw" / "2020-03-06.mseed"
    shutil.move(last, study.folder / "aside")
    run(study)
    assert rows(study, "SELECT DISTINCT days FROM stacks") == [(5,)]
    shutil.move(study.folder / "aside", last)
    assert study.status()[0]["state"] == "due"
    assert (
        study.run(workers=1, quiet=True)["correlate"] == 2
    )  # the substack, and the table of pairs
    assert contents(study) == before


def test_renamed_and_touched_raw_files_are_not_prepared_again(study):
    for path in (study.folder / "raw").glob("*.mseed"):
        os.utime(path.rename(path.with_suffix(".old")))
    assert run(study) == {"scan"}


def test_an_unmounted_archive_erases_nothing(study):
    before = contents(study)
    (study.folder / "raw").rename(study.folder / "away")
    with pytest.raises(sastrugi.UsageError, match="does not exist"):
        run(study)
    (study.folder / "raw").mkdir()
    with pytest.raises(sastrugi.SastrugiError, match="Nothing was changed"):
        run(study)
    assert contents(study) == before


def test_two_workers_give_the_same_tables_as_one(finished, tmp_path):
    project = diffuse_archive(tmp_path).project(
        {"measure.periods_s": [8, 12, 20], "invert.cell_km": 60}
    )
    project.run(workers=2, quiet=True)
    assert contents(project) == contents(finished)


@pytest.mark.parametrize(
    "table", ["archive_index", "chunks", "prepared", "correlations", "stacks", "rays", "maps"]
)
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_file_is_named_and_rebuilt(study, capsys, table, damage):
    before, path = contents(study), next(study.folder.glob(f"tables/{table}/*/*.parquet"))
    content = bytearray(path.read_bytes())
    chunk = max(
        (pq.read_metadata(path).row_group(0).column(n) for n in range(5)),
        key=lambda column: column.total_compressed_size,
    )
    content[
        (chunk.dictionary_page_offset or chunk.data_page_offset) + chunk.total_compressed_size - 2
    ] ^= 0xFF
    path.write_bytes(content[: len(content) // 2] if damage == "cut" else content)
    study.run(workers=1)
    assert f"{path} is damaged" in capsys.readouterr().err
    assert contents(study) == before


def test_a_newer_format_is_refused(study):
    path = next(study.folder.glob("tables/stacks/*/000000.parquet"))
    pq.write_table(
        pq.ParquetFile(path).read().replace_schema_metadata({"sastrugi.format": "2"}), path
    )
    for action in (lambda: run(study), lambda: study.sql("FROM stacks")):
        with pytest.raises(sastrugi.SastrugiError, match="format version 2"):
            action()
    assert path.exists()


def test_other_programs_read_the_files_and_everything_has_a_comment(finished):
    assert len(pl.read_parquet(finished.folder / "tables/maps/*/*.parquet")) == value(
        finished, "SELECT count(*) FROM maps"
    )
    bare = "NOT internal AND schema_name IN ('main', 'history') AND comment IS NULL"
    assert rows(finished, f"SELECT view_name FROM duckdb_views() WHERE {bare}") == []
    assert (
        rows(finished, f"SELECT table_name, column_name FROM duckdb_columns() WHERE {bare}") == []
    )


def test_every_view_answers_in_an_empty_project(tmp_path):
    with sastrugi.init(tmp_path).connect() as database:
        names = database.sql(
            "SELECT schema_name || '.' || view_name FROM duckdb_views() WHERE NOT internal"
        ).fetchall()
        assert len(names) > 40
        assert not any(database.sql(f"FROM {name}").fetchall() for (name,) in names)


def test_stack_parts(finished):
    parts = dict(
        rows(
            finished,
            "SELECT part, samples FROM stack_parts WHERE station_a = 'XX.S0' AND station_b "
            "= 'XX.S1'",
        )
    )
    whole = value(
        finished, "SELECT samples FROM stacks WHERE station_a = 'XX.S0' AND station_b = 'XX.S1'"
    )
    assert parts["acausal"][:0:-1] + parts["causal"] == whole
    symmetric = [(a + b) / 2 for a, b in zip(parts["causal"], parts["acausal"], strict=True)]
    assert parts["symmetric"] == pytest.approx(symmetric, abs=1e-7)
    slopes = [(a - b) / 2 for a, b in zip(symmetric, symmetric[2:], strict=False)]
    assert pl.DataFrame([slopes, parts["greens_function"][1:-1]]).corr()[0, 1] > 0.98
