"""Offer a release over HTTP, read-only."""
