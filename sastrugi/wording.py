"""Wording that messages share."""


def counted(number: int, noun: str) -> str:
    """``1 day``, ``1,200 days``, ``2 velocities``."""
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"
