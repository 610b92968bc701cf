"""One unit of work, which is due whenever the table `pairs` has changed."""

from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.units import Unit
from sastrugi.wording import counted

from .settings import LongestSettings

_LONGEST = """
    SELECT station, max(distance_km) AS distance_km, max(distance_km) >= ? AS enough
    FROM (SELECT unnest([station_a, station_b]) AS station, distance_km FROM pairs)
    GROUP BY station
    ORDER BY station
"""


def run(runner):
    fingerprint = digest(runner.study.fingerprints("pairs"))
    runner.update(["longest_pairs"], [Unit("all", fingerprint, find_longest, (runner.study,))])


def find_longest(study):
    enough_km = study.settings[LongestSettings].enough_km
    with working(study, "pairs") as database:
        return {"longest_pairs": database.sql(_LONGEST, params=[enough_km]).to_arrow_table()}


def outcome(study):
    return counted(study.count("longest_pairs"), "station")


def warnings(study):
    for row in study.read("longest_pairs").to_pylist():
        if not row["enough"]:
            yield row["station"], f"its longest pair is <{row['distance_km']:.0f} km>"
