"""Per station and day: merge, resample, check, filter and remove the response."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from sastrugi.catalog.archive.instruments import rank
from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Results, Runner, Unit
from sastrugi.errors import SastrugiError, UsageError
from sastrugi.steps.prepare import advice, amplitudes, prepared, schedule
from sastrugi.steps.prepare.settings import PrepareSettings
from sastrugi.wording import counted

# Planning the pairs holds arrays of stations by stations, whose memory this bounds.
MAX_STATIONS = 5000
# Accepted chunks have no reason, and count under NULL.
_CHUNKS_BY_KEYWORD = """
    SELECT split_part(reason, ':', 1) AS keyword, count(*)
    FROM chunks
    GROUP BY keyword
    ORDER BY keyword
"""


def run(runner: Runner) -> None:
    """Evaluate the responses, prepare the days, and then compare their amplitudes."""
    study = runner.study
    _refuse_too_many_stations(study)
    response_ids = study.read("response_documents", ["response_id"])["response_id"].to_pylist()
    evaluation = Unit("all", digest(response_ids), evaluate_responses, (study,))
    runner.update(["responses"], [evaluation])
    entries = schedule.update(runner)
    days = [
        Unit(entry.name, entry.fingerprint, prepare_entry, (study, entry), entry.size_bytes)
        for entry in entries
    ]
    runner.accept("dropped_days")
    dropped = {("prepared", name) for name in study.read("dropped_days")["unit"].to_pylist()}
    runner.update(["prepared", "chunk_figures"], days, dropped=dropped)
    amplitudes.update(runner, entries)


def evaluate_responses(study: Study) -> Results:
    """Imported here, since ObsPy takes longer to load than a new day takes to prepare."""
    from sastrugi.steps.prepare import responses

    return responses.evaluate_responses(study)


def prepare_entry(study: Study, entry: schedule.Entry) -> Results:
    from sastrugi.steps.prepare.work import prepare_batch

    return prepare_batch(study, entry.batch(study))


def outcome(study: Study) -> str:
    """How many chunks were accepted, and why the others were not."""
    if not study.count("availability", at_most=1):
        return "no records"
    with working(study, "chunks") as database:
        keywords = Counter(dict(database.sql(_CHUNKS_BY_KEYWORD).fetchall()))
    total = keywords.total()
    if not total:
        raise advice.no_channel(study)
    accepted = keywords.pop(None, 0)
    rejected = ", ".join(f"{count:,} {keyword}" for keyword, count in keywords.most_common())
    if not accepted:
        [(commonest, _)] = keywords.most_common(1)
        way_out = advice.way_out(study, commonest)
        raise SastrugiError(
            f"none of the {total:,} station-days was accepted: {rejected}.\n{way_out}"
        )
    summary = f"{accepted:,} of {counted(total, 'chunk')} accepted"
    if rejected:
        summary += f"; rejected: {rejected}"
    if days := prepared.days_of(prepared.dropped(study)):
        summary += f"; the samples of {counted(len(days), 'day')} are dropped"
    return summary


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Responses that were mended or refused, and stations that no day is left of."""
    return advice.warnings(study)


def _refuse_too_many_stations(study: Study) -> None:
    priority = study.settings[PrepareSettings].channel_priority
    pieces = study.read("pieces", ["station", "seed_id", "located"])
    channels = pieces.group_by(pieces.column_names).aggregate([]).to_pylist()
    stations = {
        row["station"]
        for row in channels
        if row["located"] and rank(row["seed_id"], priority) is not None
    }
    if len(stations) > MAX_STATIONS:
        raise UsageError(
            f"{len(stations):,} stations are more than the limit of {MAX_STATIONS:,}.\n"
            "Split the archive over several projects."
        )
