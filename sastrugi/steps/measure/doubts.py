"""What to point out about the measurements' errors: the warnings of `measure`."""

from __future__ import annotations

from collections.abc import Iterator

from sastrugi.catalog.store.database import working
from sastrugi.engine.study import Study
from sastrugi.wording import listed_periods

# At this unevenness, the stronger side of a typical correlation has three times the amplitude of
# the weaker.
_LOPSIDED = 0.25
# An error that the triples add is worth a word if it is this many times the sigma without it.
_MUCH_WIDER = 2

_UNCORRECTED = """
    SELECT wave, list(period_s)
    FROM source_fits
    WHERE epoch = 'all' AND kind = 'phase' AND NOT corrected AND unevenness > ?
    GROUP BY wave
    ORDER BY wave
"""
_WIDENED = """
    SELECT wave, kind, list(period_s), median(added_s), median(added_s / sigma_s)
    FROM closures
    WHERE epoch = 'all' AND method = 'ftan' AND added_s > ? * sigma_s
    GROUP BY wave, kind
    ORDER BY wave, kind
"""


def of_errors(study: Study) -> Iterator[tuple[str, str]]:
    """Uneven noise that is not corrected for, and sigmas that the triples have refuted."""
    with working(study, "source_fits", "closures") as database:
        uncorrected = database.sql(_UNCORRECTED, params=[_LOPSIDED]).fetchall()
        widened = database.sql(_WIDENED, params=[_MUCH_WIDER]).fetchall()
    for wave, periods_s in uncorrected:
        yield (
            f"{wave.capitalize()} waves at {listed_periods(periods_s)}",
            "the two sides of the correlations differ much, as under uneven noise, and the "
            "velocities are not corrected for it. Their sigmas allow for the bias, but it does "
            "not average out over paths",
        )
    for wave, kind, periods_s, added_s, times in widened:
        yield (
            f"{wave.capitalize()} {kind} times at {listed_periods(periods_s)}",
            f"those of stations in line do not add up: each errs by about {added_s:.2g} s, which "
            f"is {times:.0f} times its sigma from the stack alone. The sigmas now include that",
        )
