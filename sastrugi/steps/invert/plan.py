"""Plan the grid, the paths through it, and one map for each wave, kind and period."""

from __future__ import annotations

from sastrugi.catalog.store.hashing import digest
from sastrugi.engine.study import Study
from sastrugi.engine.units import Runner, Unit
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
    """Choose one grid for all the paths, and bring its cells, rays and maps up to date."""
    # These load SciPy's BLAS, which --workers can limit only if it is loaded before the units run.
    from sastrugi.inversion.grid.parametrisation import choose_grids
    from sastrugi.steps.invert import rays, work

    study = runner.study
    settings = study.settings[InvertSettings]
    with rays.mapped_rays(study) as database:
        rays.require_epoch(database, settings.epoch)
        keys = rays.map_keys(database, settings.min_rays)
        paths = rays.distinct_paths(database)
    fingerprint = digest(study.fingerprints("rays"), inputs(study))
    grids = choose_grids(rays.path_ends(paths), settings.cell_km, settings.face_centre)
    runner.update(["cells"], [Unit("all", fingerprint, work.tabulate_cells, (grids.map,))])

    pair_rows = rays.first_row_of_each_pair(paths)
    units = []
    for number, first in enumerate(range(0, len(pair_rows), _PATHS_PER_FILE)):
        batch = paths.take(pair_rows[first : first + _PATHS_PER_FILE])
        units.append(Unit(f"{number:04d}", fingerprint, work.trace_paths, (grids.map, batch)))
    runner.update(["ray_cells"], units)

    units = []
    for key in keys:
        name = f"{key.wave}_{key.kind}_{key.period_s!r}"
        units.append(Unit(name, fingerprint, work.invert_map, (study, key, grids)))
    runner.update([table.name for table in MAP_TABLES], units)


def outcome(study: Study) -> str:
    """One line on the maps, their cells and their outliers."""
    models = study.read("models", ["cell_km", "rejected"]).to_pydict()
    if not models["cell_km"]:
        least = study.settings[InvertSettings].min_rays
        return (
            f"no map, as no period has the {least} paths of invert.min_rays; the "
            f"{counted(study.count('rays'), 'velocity')} measured are in the table `rays`"
        )
    maps = counted(len(models["cell_km"]), "map")
    cells = counted(study.count("cells"), "cell")
    rejected = counted(sum(models["rejected"]), "ray")
    return f"{maps} on {cells} of {models['cell_km'][0]:.3g} km; {rejected} rejected as outliers"
