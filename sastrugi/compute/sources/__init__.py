"""Where the noise comes from, and what that does to a measured velocity."""
