"""Numbers that every layer needs."""

DAY_S = 86_400
