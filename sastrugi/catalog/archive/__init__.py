"""The raw archive: its files, stations, channels and responses."""
