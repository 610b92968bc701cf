"""Speed and memory, as ratios from one run. `make bench` runs all; ONLY=name picks some."""
