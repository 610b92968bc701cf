"""Plan the grid, the paths through it, and one map for each wave, kind and period."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
from sastrugi.errors import SastrugiError
from sastrugi.steps.invert import doubts
from sastrugi.steps.invert.map_key import phase_map_for
from sastrugi.steps.invert.settings import InvertSettings
from sastrugi.steps.invert.tables import MAP_TABLES
from sastrugi.steps.measure import plan as measure
from sastrugi.wording import counted

# This bounds the memory of a unit of `ray_cells`, which has a row for each cell of each path.
_PATHS_PER_FILE = 20_000


def inputs(study: Study) -> str:
    """A hash of the imported priors, and of the reference curve if that is the prior."""
    reference = measure.inputs(study) if study.settings[InvertSettings].prior == "reference" else ""
    return digest(study.fingerprints("imported_priors"), reference)


def run(runner: Runner) -> None:
    """Choose one grid for all the paths. Draft each map, share their scales, and finish them."""
    # These load SciPy's BLAS, which --workers can limit only if it is loaded before the units run.
    from sastrugi.compute.earth.geodesy import path_ends
    from sastrugi.inversion.grid.parametrisation import choose_grids
    from sastrugi.steps.invert import drafts, memory, rays, work

    study = runner.study
    settings = study.settings[InvertSettings]
    with rays.mapped_rays(study) as database:
        rays.require_epoch(database, settings.epoch)
        counts = rays.ray_counts(database)
        paths = rays.distinct_paths(database)
    fingerprint = digest(study.fingerprints("rays"), inputs(study))
    grids = choose_grids(path_ends(paths), settings.cell_km, settings.face_centre)
    runner.update(["cells"], [Unit("all", fingerprint, work.tabulate_cells, (grids.map,))])

    pair_rows = rays.first_row_of_each_pair(paths)
    units = []
    for number, first in enumerate(range(0, len(pair_rows), _PATHS_PER_FILE)):
        batch = paths.take(pair_rows[first : first + _PATHS_PER_FILE])
        units.append(Unit(f"{number:04d}", fingerprint, work.trace_paths, (grids.map, batch)))
    runner.update(["ray_cells"], units)

    def check(due: Sequence[Unit]) -> None:
        distances_km = paths["distance_km"].to_numpy()
        memory.check_memory(distances_km, grids.map.sphere.cell_km, settings, runner.say)

    # A group map follows the rays of a phase map, and so comes after it. The largest maps go
    # first, so that no worker is left alone with one at the end.
    may_bend = settings.rays != "straight" and settings.method != "eikonal"
    phase_keys = {
        key: phase_map_for(key, counts) if may_bend else None
        for key in sorted(counts, key=lambda key: -counts[key])
    }
    units = []
    for key, phase_key in phase_keys.items():
        arguments = (study, key, grids, phase_key)
        units.append(Unit(key.unit, fingerprint, drafts.make, arguments, is_late=bool(phase_key)))
    runner.update(["map_drafts"], units, check=check)

    shared_scales, bent = drafts.shared_scales(study), drafts.bent_keys(study)
    units = []
    for key, phase_key in phase_keys.items():
        followed = phase_key if key in bent else None
        inputs_of_map = (study, key, grids, followed, shared_scales.get(key))
        units.append(
            Unit(key.unit, fingerprint, work.make_map, inputs_of_map, is_late=bool(followed))
        )
    runner.update([table.name for table in MAP_TABLES], units)


def outcome(study: Study) -> str:
    """One line on the maps. Too few paths for any is no failure: the study ends at its curves."""
    models = study.read("models").to_pylist()
    made = [row for row in models if row["status"] == "ok"]
    if not made:
        if failed := [row for row in models if row["status"] == "failed"]:
            raise SastrugiError(
                f"no map could be made, as in: {failed[0]['reason']}\n"
                "The table `models` has the reason for each."
            )
        fewest = study.settings[InvertSettings].min_rays
        return (
            f"no map, as no period has the {fewest} paths of invert.min_rays; the study ends at "
            f"its curves, {counted(study.count('rays'), 'velocity')} in the table `rays`"
        )
    cells = f"{counted(study.count('cells'), 'cell')} of {made[0]['cell_km']:.3g} km"
    parts = [f"{counted(len(made), 'map')} on {cells}"]
    if bent := sum(row["ray_shape"] == "bent" for row in made):
        parts.append(f"{bent} with bent rays")
    parts.append(f"{counted(sum(row['rejected'] for row in made), 'ray')} rejected as outliers")
    if len(made) < len(models):
        parts.append(f"{len(models) - len(made)} not made, see `models`")
    return "; ".join(parts)


def warnings(study: Study) -> Iterator[tuple[str, str]]:
    yield from doubts.of_stations(study)
    yield from doubts.of_maps(study)
