"""From path velocities to maps."""
