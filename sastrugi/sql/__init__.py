"""The views and the cuts, as SQL files that a user can read.

The key of a measurement is defined here and nowhere else. SQL stands for it in braces:

``{key}``
    Its columns, with commas between them.
``{same_key(a, b)}``
    The condition that the tables `a` and `b` have rows of one measurement.
``{same_key(a, b, cuts)}``
    The same, where `b` comes from the stored table `cuts`, whose files may be older than its
    column `source`. Such rows stand for every source, as they did when they were written.
"""

import re
from importlib import resources

# A pair may be both measured and imported, so `source` is part of it. That alone may be NULL.
MEASUREMENT_KEY = (
    "station_a", "station_b", "components", "epoch", "wave", "kind", "method", "period_s", "source"
)  # fmt: skip
_SAME_KEY = re.compile(r"\{same_key\((\w+), (\w+)(?:, (\w+))?\)\}")


def script(name: str, package: str | None = None) -> str:
    """The text of ``name.sql`` in the folder of `package`, by default this one."""
    path = resources.files(package or __name__).joinpath(f"{name}.sql")
    return with_key(path.read_text(encoding="utf-8"))


def with_key(query: str) -> str:
    """With the key of a measurement spelt out."""
    return _SAME_KEY.sub(_same_key, query).replace("{key}", ", ".join(MEASUREMENT_KEY))


def literal(text: str) -> str:
    """Text as an SQL string, for the few statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def _same_key(match: re.Match[str]) -> str:
    a, b, stored_table = match.groups()
    equal = [f"{a}.{name} = {b}.{name}" for name in MEASUREMENT_KEY if name != "source"]
    same_source = f"{a}.source IS NOT DISTINCT FROM {b}.source"
    if stored_table:
        same_source = f"({same_source} OR files_lack('{stored_table}.source'))"
    return " AND ".join([*equal, same_source])
