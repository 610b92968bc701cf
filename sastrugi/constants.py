"""Numbers that every layer needs."""

DAY_S = 86_400
# The standard deviation of a normal distribution over its median absolute deviation.
MAD_TO_SIGMA = 1.4826
