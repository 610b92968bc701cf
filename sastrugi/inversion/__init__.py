"""From measured velocities to maps and depth models."""
