"""From the velocities of paths to a map with errors."""
