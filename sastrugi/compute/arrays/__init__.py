"""What an array of stations tells of the noise: its directions (beams) and its velocity (SPAC)."""
