"""The exceptions that Sastrugi raises on purpose."""


class SastrugiError(Exception):
    """A failure whose message names the thing, the cause and the way out. Exit status 1."""


class UsageError(SastrugiError):
    """A wrong call or setting. Exit status 2."""


class BadDataError(SastrugiError):
    """One file, record or response is unusable. Steps turn it into a row with a reason."""


class ForeignFileError(BadDataError):
    """A file is sound, but does not hold what is looked for. Among others, it is passed over."""


class DamagedFileError(SastrugiError):
    """A file under ``tables/`` cannot be read. The only argument is its path."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is damaged.\n"
            "`sastrugi run` rebuilds derived tables; imported data must be imported again."
        )
