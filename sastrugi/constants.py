"""Numbers that every layer needs."""

DAY_S = 86_400
# The standard deviation of a normal distribution over its median absolute deviation.
MAD_TO_SIGMA = 1.4826
# The logarithm of the Bayes factor that Kass & Raftery (1995, JASA 90) call very strong.
CLEAR_EVIDENCE = 5
