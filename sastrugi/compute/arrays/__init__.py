"""Beamforming and SPAC."""
