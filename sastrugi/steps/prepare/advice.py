"""Name the real cause when days are rejected, and point out what was mended on the way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from sastrugi.catalog.archive.instruments import rank
from sastrugi.catalog.formats.records import orientation
from sastrugi.catalog.store.database import working
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.steps.scan.plan import refused_metadata
from sastrugi.wording import listed

# By the keyword with which a chunk's reason starts.
_WAYS_OUT = {
    "no response": (
        "Add StationXML or RESP files to data.metadata, or set prepare.remove_response = false."
    ),
    "bad response": "Correct the metadata, or set prepare.remove_response = false.",
    "no coordinates": "Add StationXML or a station list for these dates to data.metadata.",
    "coverage": "Lower prepare.min_coverage.",
    "sampling rate": "Raise the shortest period of prepare.period_band_s.",
    "gaps": "Raise prepare.max_gaps.",
    "spikes": "Raise prepare.max_spikes.",
    "clipped": "Raise prepare.max_clipped_fraction.",
}
# SEED's instrument code of a hydrophone or a barometer.
_PRESSURE = "D"
_FIRST_REASON = """
    SELECT arg_min(station || ' on ' || day || ': ' || reason, (station, day, component))
    FROM chunks
    WHERE starts_with(reason, ?)
"""
_MENDED_RESPONSES = """
    SELECT DISTINCT seed_id, remark
    FROM responses
    JOIN channels USING (response_id)
    SEMI JOIN chunks USING (seed_id)
    WHERE remark IS NOT NULL
    ORDER BY ALL
"""
_LOST_TO_METADATA = """
    SELECT station, min(reason)
    FROM chunks
    GROUP BY station
    HAVING bool_and(
        coalesce(split_part(reason, ':', 1), '')
        IN ('no coordinates', 'no response', 'bad response', 'orientation')
    )
    ORDER BY ALL
"""


def way_out(study: Study, keyword: str) -> str:
    """What to do if no day was accepted, and most reasons start with `keyword`."""
    with working(study, "chunks") as database:
        [(first,)] = database.sql(_FIRST_REASON, params=[keyword]).fetchall()
    if keyword in ("no coordinates", "no response"):
        formats = ("stations",) if keyword == "no coordinates" else ("resp", "sacpz")
        if refused := refused_metadata(study, (*formats, "stationxml", "seiscomp")):
            path, reason = refused[0]
            return f"Correct {path}, which could not be used: {reason}"
        if _has_other_dates(study, "latitude" if keyword == "no coordinates" else "response_id"):
            return f"The metadata are for other dates; see the table `channels`. {first}."
        return _WAYS_OUT[keyword]
    advice = _WAYS_OUT.get(keyword, "The table `chunks` has each reason.")
    if keyword == "coverage" and "unbroken stretches" in first:
        advice = "Lower the longest period of prepare.period_band_s, or prepare.min_coverage."
    elif keyword == "coverage" and study.settings.preset != "local":
        advice = "Lower prepare.min_coverage, or use the preset `local` for part-days."
    return f"{advice}\nFor one, {first}."


def _has_other_dates(study: Study, column: str) -> bool:
    """Whether every station that has chunks has an epoch with a value in this column."""
    key = "station" if column == "latitude" else "seed_id"
    described = study.read("channels", [key, column]).drop_null()[key].to_pylist()
    return set(study.read("chunks", [key])[key].to_pylist()) <= set(described)


def no_channel(study: Study) -> SastrugiError:
    """The error if the archive has records, but no channel that could be prepared."""
    priority = study.settings[PrepareSettings].channel_priority
    seed_ids = study.read("pieces", ["seed_id"])["seed_id"].unique().to_pylist()
    codes = sorted({seed_id.split(".")[3] for seed_id in seed_ids})  # of NET.STA.LOC.CHA
    named = {seed_id.split(".")[3] for seed_id in seed_ids if rank(seed_id, priority) is not None}
    verticals = [code for code in codes if code not in named and orientation(code) in ("Z", "3")]
    has = f"the archive has {listed(code or '(no code)' for code in codes)}"
    if all(code[1:2] == _PRESSURE for code in codes):
        return SastrugiError(
            f"{has}, which record pressure, and pressure is not supported.\n"
            "Add the records of the seismometers."
        )
    if verticals:
        return SastrugiError(
            f"no channel is a vertical one that prepare.channel_priority names; {has}.\n"
            f"Add {listed(dict.fromkeys(code[:-1] for code in verticals))} to that setting."
        )
    return SastrugiError(
        f"no channel is known to be vertical; {has}.\n"
        "Add the vertical records. If one of these is, give that channel a dip of -90 in a list."
    )


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Each holds for all the channels or stations that it names."""
    with working(study, "responses", "channels", "chunks") as database:
        mended = database.sql(_MENDED_RESPONSES).fetchall()
        lost = database.sql(_LOST_TO_METADATA).fetchall()
    subjects = defaultdict(list)
    for seed_id, remark in mended:
        subjects[f"the response cannot be right: {remark}."].append(seed_id)
    for station, reason in lost:
        subjects[f"no day is accepted: {reason}."].append(station)
    for message, names in subjects.items():
        yield listed(names), message
