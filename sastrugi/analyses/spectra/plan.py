"""Plan the spectra of each channel and month, and then each channel's search for storms."""

from __future__ import annotations

from collections import Counter, defaultdict
from datetime import date
from fnmatch import fnmatchcase

from sastrugi.analyses.spectra.settings import SpectraSettings
from sastrugi.catalog.archive import raw
from sastrugi.catalog.archive.instruments import ChannelDay
from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.wording import counted

# One channel's days, grouped by month as in "2010-05".
_Months = dict[str, dict[date, ChannelDay]]


def run(runner: Runner) -> None:
    """One unit for each channel and month, and one for each channel's storms."""
    from sastrugi.analyses.spectra.work import spectra_of_month, storms_of_channel

    study = runner.study
    units, searches = [], []
    for (station, seed_id), months in _recorded(study).items():
        name = digest((station, seed_id))
        monthly = [
            Unit(
                f"{name}_{month}",
                digest([(day, channel.content) for day, channel in days.items()]),
                spectra_of_month,
                (study, station, seed_id, days),
            )
            for month, days in months.items()
        ]
        units += monthly
        fingerprint = digest([unit.fingerprint for unit in monthly])
        arguments = (study, station, seed_id, [unit.name for unit in monthly])
        searches.append(Unit(name, fingerprint, storms_of_channel, arguments))
    runner.update(["spectra", "swell_spectra", "microseisms", "spectra_days"], units)
    runner.update(["storms"], searches)


def outcome(study: Study) -> str:
    """The numbers of windows, channels and storms, and why some days have no spectrum."""
    days = study.read("spectra_days").to_pydict()
    reasons = Counter(reason.split(":")[0] for reason in days["reason"] if reason)
    failed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    if not days["day"]:
        raise SastrugiError(
            "no channel matches spectra.channels.\nThe table `availability` lists them."
        )
    if not sum(days["windows"]):
        way_out = (
            "Add responses to data.metadata, or set spectra.remove_response = false."
            if "response" in failed
            else "Shorten spectra.window_s; the table `spectra_days` has each reason."
        )
        raise SastrugiError(f"no day of any channel has a spectrum: {failed}.\n{way_out}")
    summary = (
        f"{counted(sum(days['windows']), 'window')} of "
        f"{counted(len(set(days['seed_id'])), 'channel')}, "
        f"{counted(study.count('storms'), 'storm ridge')}"
    )
    return f"{summary}; days without: {failed}" if failed else summary


def _recorded(study: Study) -> dict[tuple[str, str], _Months]:
    """The days of the wanted channels, by station and seed id."""
    patterns = study.settings[SpectraSettings].channels

    def is_wanted(seed_id: str) -> bool:
        _, _, _, code = seed_id.split(".")
        return any(fnmatchcase(name, pattern) for pattern in patterns for name in (seed_id, code))

    recorded: dict[tuple[str, str], _Months] = defaultdict(lambda: defaultdict(dict))
    for day, station, channels in raw.station_days(study, is_wanted):
        for channel in channels:
            months = recorded[station, channel.seed_id]
            months[f"{day:%Y-%m}"][day] = channel
    return recorded
