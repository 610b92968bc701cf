"""Download from FDSN data centres."""
