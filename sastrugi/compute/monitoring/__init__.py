"""Changes through time: velocity, clocks and polarity."""
