"""The one list of steps and analyses. Each is a folder whose ``STEP`` describes it.

The order here is that of the commands, the settings file and the report.
"""

from importlib import import_module
from pathlib import Path

from sastrugi.engine.description import Registry

_CHAIN = ("scan", "prepare", "correlate", "stack", "measure", "select", "invert")
_ANALYSES = (
    "depth",
    "check",
    "convergence",
    "monitor",
    "spectra",
    "beam",
    "spac",
    "ice",
)

REGISTRY = Registry(
    chain=tuple(import_module(f"sastrugi.steps.{name}").STEP for name in _CHAIN),
    analyses=tuple(import_module(f"sastrugi.analyses.{name}").STEP for name in _ANALYSES),
    released_defaults=Path(__file__).with_name("released_defaults.json"),
    kernels=Path(__file__).with_name("kernels.json"),
)
