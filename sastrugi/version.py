"""The version of Sastrugi."""

__version__ = "0.1.0"
