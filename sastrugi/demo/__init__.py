"""The demo and its synthetic earth."""
