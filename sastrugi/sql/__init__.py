"""The views and the cuts, as SQL files that a user can read."""

from importlib import resources


def script(name: str, package: str | None = None) -> str:
    """The text of ``name.sql`` in the folder of `package`, by default this one."""
    return resources.files(package or __name__).joinpath(f"{name}.sql").read_text(encoding="utf-8")


def literal(text: str) -> str:
    """Text as an SQL string, for the few statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"
