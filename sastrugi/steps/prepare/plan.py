"""Per station and day: merge, resample, check, filter and remove the response."""

from __future__ import annotations

from collections import Counter

from sastrugi.catalog.store.database import working
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.prepare.tasks import batches
from sastrugi.wording import counted

# An error names this many channel codes at most, so that it stays short.
_CODES_SHOWN = 12
# By the keyword with which a chunk's reason starts.
_WAYS_OUT = {
    "no response": (
        "Add StationXML or RESP files to data.metadata, or set prepare.remove_response = false."
    ),
    "bad response": "Correct the metadata, or set prepare.remove_response = false.",
    "no coordinates": "Add StationXML or a station list for these dates to data.metadata.",
    "coverage": "Lower prepare.min_coverage, or use the preset `local` for part-days.",
    "sampling rate": "Raise the shortest period of prepare.period_band_s.",
    "gaps": "Raise prepare.max_gaps.",
    "spikes": "Raise prepare.max_spikes.",
    "clipped": "Raise prepare.max_clipped_fraction.",
}
# Accepted chunks have no reason, and count under NULL.
_CHUNKS_BY_KEYWORD = """
    SELECT split_part(reason, ':', 1) AS keyword, count(*)
    FROM chunks
    GROUP BY keyword
    ORDER BY keyword
"""


def run(runner: Runner) -> None:
    """Evaluate the responses, prepare the days, and then compare their amplitudes."""
    from sastrugi.steps.prepare import responses, work

    study = runner.study
    response_ids = study.read("response_documents", ["response_id"])["response_id"].to_pylist()
    evaluation = Unit("all", digest(response_ids), responses.evaluate_responses, (study,))
    runner.update(["responses"], [evaluation])
    days = [
        Unit(batch.name, batch.fingerprint, work.prepare_batch, (study, batch), batch.size_bytes)
        for batch in batches(study)
    ]
    runner.update(["prepared", "chunk_figures"], days)
    fingerprint = digest([day.fingerprint for day in days])
    runner.update(["chunks"], [Unit("all", fingerprint, work.check_amplitudes, (study,))])


def outcome(study: Study) -> str:
    """How many chunks were accepted, and why the others were not."""
    if not study.count("availability", at_most=1):
        return "no records"
    with working(study, "chunks") as database:
        keywords = Counter(dict(database.sql(_CHUNKS_BY_KEYWORD).fetchall()))
    total = keywords.total()
    if not total:
        raise _no_channel(study)
    accepted = keywords.pop(None, 0)
    rejected = ", ".join(f"{count:,} {keyword}" for keyword, count in keywords.most_common())
    if not accepted:
        [(commonest, _)] = keywords.most_common(1)
        way_out = _WAYS_OUT.get(commonest, "The table `chunks` has each reason.")
        raise SastrugiError(
            f"none of the {total:,} station-days was accepted: {rejected}.\n{way_out}"
        )
    summary = f"{accepted:,} of {counted(total, 'chunk')} accepted"
    return f"{summary}; rejected: {rejected}" if rejected else summary


def _no_channel(study: Study) -> SastrugiError:
    seed_ids = study.read("pieces", ["seed_id"])["seed_id"].to_pylist()
    codes = sorted({seed_id.split(".")[3] for seed_id in seed_ids})  # of NET.STA.LOC.CHA
    return SastrugiError(
        "no channel is a vertical one that prepare.channel_priority names; "
        f"the archive has {', '.join(codes[:_CODES_SHOWN])}.\n"
        "Add their first two letters to that setting."
    )
