"""Pin what each step makes of the tiny study: ``make pin-results``.

``results.json`` has each step's recipe, and a sketch of every column of its tables. Under one
recipe the results must never change, so this refuses to overwrite those.
"""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tests.released import tiny_study
from tests.released.pin import HERE, RELEASES, unpack

PINNED = HERE / "results.json"
# Of a column's norm. It leaves room for the rounding of other processors and BLAS kernels.
TOLERANCE = 1e-4
# These hash StationXML as ObsPy writes it, which a new ObsPy may change.
_UNSTABLE_COLUMNS = ("response_id", "checksum")
_PROJECTIONS = 3


def compute(folder):
    """Run every step afresh on the first release's raw files and imports."""
    project = unpack(RELEASES[0], folder)
    for results in folder.glob("tables/*/recipe=*"):
        shutil.rmtree(results)
    tiny_study.run_everything(project)
    study, steps = project._study(), {}
    for step, recipe in study.recipes.items():
        tables = [name for name in study.tables_of(step) if not study.tables[name].internal]
        columns = {
            f"{name}.{column}": sketch(values)
            for name in tables
            for column, values in zip(study.read(name).schema.names, study.read(name), strict=True)
            if column not in _UNSTABLE_COLUMNS
        }
        steps[step] = {"recipe": recipe.recipe, "columns": columns}
    return steps


def sketch(column):
    """For floats: a hash of where they are missing, their norm, and projections on fixed random
    vectors, each of which moves by about the norm of any change. For the rest, a hash."""
    if pa.types.is_list(column.type):
        column = pc.list_flatten(column)
    if not pa.types.is_floating(column.type):
        return [_hash(column.to_pylist())]
    values = column.to_numpy().astype(float)
    known = np.isfinite(values)
    # RandomState's stream is the same in every version of NumPy.
    vectors = np.random.RandomState(0).standard_normal((_PROJECTIONS, known.sum()))
    numbers = [np.linalg.norm(values[known]), *vectors @ values[known]]
    return [_hash(known.tolist()), *(float(f"{number:.8g}") for number in numbers)]


def differences(old, new):
    """The columns of one step that are not as they were."""
    names = sorted(old["columns"].keys() | new["columns"].keys())
    return [
        name for name in names if not _agree(old["columns"].get(name), new["columns"].get(name))
    ]


def _agree(old, new):
    if old is None or new is None or old[0] != new[0]:
        return False
    return len(old) == 1 or np.allclose(old[1:], new[1:], rtol=0, atol=TOLERANCE * old[1] + 1e-30)


def _hash(values):
    return hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()[:8]


def _as_text(steps):
    """JSON with a line for each column, so that a diff shows which have changed."""
    parts = []
    for step, about in steps.items():
        lines = ",\n".join(
            f'  "{name}": {json.dumps(numbers)}' for name, numbers in about["columns"].items()
        )
        parts.append(f'"{step}": {{"recipe": "{about["recipe"]}", "columns": {{\n{lines}\n}}}}')
    return "{\n" + ",\n".join(parts) + "\n}\n"


def main():
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        today = compute(Path(scratch))
    for step, old in pinned.items():
        if old["recipe"] == today[step]["recipe"]:
            if changed := differences(old, today[step]):
                raise SystemExit(f"{', '.join(changed)} changed: raise the version of {step}.")
            today[step] = old
    PINNED.write_text(_as_text(today))


if __name__ == "__main__":
    main()
