"""Choose the pairs, and plan their correlation in substacks of days and tiles of stations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa

from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.correlate import imported
from sastrugi.steps.correlate.network import Network
from sastrugi.steps.correlate.settings import CorrelateSettings
from sastrugi.steps.correlate.tiles import PlannedTile, Tile, plan_tiles
from sastrugi.steps.prepare import prepared
from sastrugi.wording import counted


def inputs(study: Study) -> str:
    """A hash of the imported substacks. A project from before the index is due, to get that."""
    return digest(study.fingerprints(imported.TABLE), "indexed")


def run(runner: Runner) -> None:
    """Write `pairs`, one file of `correlations` for each substack and tile, and their index."""
    from sastrugi.steps.correlate import index, work

    study = runner.study
    tiles, imported_substacks, pairs = _update_pairs(runner)
    pa.default_memory_pool().release_unused()  # a tile may need the memory that the pairs took
    units = [
        Unit(
            name,
            planned.fingerprint,
            work.correlate_tile,
            partial(_arguments, study, planned),
            planned.size_bytes,
            keeps_workspace=True,
        )
        for name, planned in tiles.items()
    ]
    units += imported_substacks

    def announce(due: Sequence[Unit]) -> None:
        chunks = (tiles[unit.name].chunks() for unit in due if unit.name in tiles)
        files = (name for table in chunks for name in table["unit"].unique().to_pylist())
        prepared.announce_remaking(runner, "correlate", files)

    runner.update(["correlations"], units, check=announce)
    rows = {name: planned.rows for name, planned in tiles.items()}
    index.update(runner, units, rows, pairs)


def _update_pairs(runner: Runner) -> tuple[dict[str, PlannedTile], list[Unit], str]:
    """Returns the tiles by name, the units of imported substacks, and a hash of `pairs`."""
    from sastrugi.steps.correlate.work import list_pairs

    network = Network(runner.study)
    pairs = network.select_pairs().columns
    imported_pairs, imported_substacks = imported.units(runner.study, pairs)
    units = [Unit("all", digest(pairs), list_pairs, (pairs,)), *imported_pairs]
    runner.update(["pairs"], units)
    tiles = {planned.name: planned for planned in plan_tiles(network, pairs)}
    return tiles, imported_substacks, digest([unit.fingerprint for unit in units])


def _arguments(study: Study, planned: PlannedTile) -> tuple[Study, Tile]:
    return study, planned.tile()


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    """Names in the settings that match nothing, and imports that do not suit the project."""
    settings = study.settings[CorrelateSettings]
    if (settings.networks or settings.pairs) and study.count("chunks", at_most=1):
        yield from Network(study).unmatched()
    yield from imported.warnings(study)


def outcome(study: Study) -> str:
    """The number of pairs, and of the files that hold their correlations."""
    pairs = study.count("pairs")
    if not pairs and not study.count("chunks", at_most=1):
        if study.units(imported.TABLE):
            raise SastrugiError(
                "no imported pair is left.\nRelax the networks, pairs or distances in [correlate]."
            )
        return "no records"
    if not pairs:
        raise _no_pair(Network(study))
    if not study.count("correlations", at_most=1):
        raise SastrugiError(
            f"none of the {counted(pairs, 'pair')} recorded the components "
            "in correlate.components at the same time.\n"
            "The tables `availability` and `chunks` show what each station has."
        )
    return f"{counted(pairs, 'pair')} in {counted(len(study.units('correlations')), 'file')}"


def _no_pair(network: Network) -> SastrugiError:
    removed = network.select_pairs().removed
    causes = "; ".join(f"{rule} removed {count:,}" for rule, count in removed.items() if count)
    if not causes:
        return SastrugiError(
            f"only {', '.join(network.names)} has accepted days, and a pair needs two stations.\n"
            "The table `chunks` gives the reason for each rejected day."
        )
    return SastrugiError(
        f"no pair of the {counted(len(network.names), 'station')} is left: {causes}.\n"
        "Relax that setting."
    )
