"""Files that a rule of `select.rules` reads are inputs of `select`."""

import pytest

import sastrugi
from tests.archive import rows

CUT = "SELECT DISTINCT station_a FROM cuts WHERE rule = 'listed' ORDER BY 1"


def select(project):
    return project.run("select", workers=1, quiet=True)["select"]


@pytest.mark.parametrize(
    "predicate",
    [
        "station_a IN (SELECT station FROM 'lists/bad.csv')",
        "station_a IN (SELECT station FROM read_csv('lists/' || '*.csv', header = true))",
        "EXISTS (FROM read_text('lists/bad.csv') WHERE contains(content, station_a))",
        "station_a IN (WITH bad AS (FROM 'lists/bad.csv') SELECT station FROM bad)",
    ],
)
def test_an_edit_makes_select_due(study, predicate, monkeypatch):
    monkeypatch.chdir(study.folder)
    (study.folder / "lists").mkdir()
    listed = study.folder / "lists" / "bad.csv"
    listed.write_text("station,since\nXX.S1,2020\n")
    study.configure({"select.rules": {"listed": predicate}})
    select(study)
    assert rows(study, CUT) == [("XX.S1",)]
    monkeypatch.chdir(study.folder.parent)  # the path also starts at the project
    assert select(study) == 0
    listed.write_text("station,since\nXX.S2,2020\n")
    assert study.status()[5]["state"] == "due"
    assert select(study) == 1
    assert rows(study, CUT) == [("XX.S2",)]


def test_a_missing_file_is_an_error_that_names_its_rule(study):
    (study.folder / "bad.csv").write_text("station,since\nXX.S1,2020\n")
    study.configure({"select.rules": {"listed": "station_a IN (SELECT station FROM 'bad.csv')"}})
    select(study)
    (study.folder / "bad.csv").unlink()
    with pytest.raises(sastrugi.UsageError, match=r"select\.rules\.listed"):
        select(study)


@pytest.mark.parametrize(
    "predicate",
    [
        "station_a IN (SELECT station_a FROM measurements WHERE station_a = 'XX.S1')",
        "'XX.S1' IN (SELECT * FROM unnest([station_a]))",
        "station_a = 'XX.S1' AND period_s IN (SELECT period_s FROM histogram) -- a comment",
    ],
)
def test_a_rule_may_query_tables_and_lists(study, predicate):
    study.configure({"select.rules": {"listed": predicate}})
    select(study)
    assert rows(study, CUT) == [("XX.S1",)]
    assert select(study) == 0
