"""Everything that a user's program can rely on, as one line of text each."""

import inspect
import json
import re
import subprocess
import sys
import tempfile
from urllib.request import ProxyHandler, build_opener

import typer.main

import sastrugi
from sastrugi.cli import app


def surface(release_folder):
    with tempfile.TemporaryDirectory() as folder:
        project = sastrugi.init(folder)
        stored = [*_settings(project), *_columns(project)]
    commands = _commands("sastrugi", typer.main.get_command(app))
    return [*commands, *_python(), *stored, *_routes(release_folder)]


def _commands(name, command):
    yield f"command {name}"
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    for parameter in command.params:
        traits = f"takes {parameter.nargs}, default {parameter.default!s}"
        if parameter.required:
            traits += ", required"
        if parameter in arguments:
            yield f"argument {name}: {arguments.index(parameter)} {traits}"
        else:
            yield from (f"flag {name}: {flag} {traits}" for flag in parameter.opts)
    for word, child in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", child)


def _python():
    public = {name: getattr(sastrugi, name) for name in sastrugi.__all__}
    public |= {
        f"Project.{name}": member
        for name, member in vars(sastrugi.Project).items()
        if name == "__init__" or not name.startswith("_")
    }
    for name, member in public.items():
        yield f"python {name}"
        if not inspect.isfunction(member):
            continue
        for place, parameter in enumerate(inspect.signature(member).parameters.values()):
            how = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {place}"
            has_default = parameter.default is not parameter.empty
            default = f"default {parameter.default!r}" if has_default else "required"
            yield f"python {name}: {parameter.name} {how}, {default}"


def _settings(project):
    for section, values in project.settings.items():
        if isinstance(values, dict):
            yield from (f"setting {section}.{key}" for key in values)
        else:
            yield f"setting {section}"


def _columns(project):
    query = """
        SELECT schema_name, table_name, column_name, data_type
        FROM duckdb_columns()
        WHERE NOT internal
        ORDER BY schema_name, table_name, column_index
    """
    for schema, table, column, kind in project.sql(query).fetchall():
        yield f"column {schema}.{table}: {column} {kind}"


def _routes(release_folder):
    call = [sys.executable, "-m", "sastrugi", "-C", release_folder, "serve", "--port", "0"]
    with subprocess.Popen(call, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", server.stderr.readline())[0]
            with build_opener(ProxyHandler({})).open(f"{address}/openapi.json") as reply:
                paths = json.load(reply)["paths"]
        finally:
            server.terminate()
    for path, methods in paths.items():
        for method, about in methods.items():
            yield f"route {method} {path}"
            for parameter in about.get("parameters", ()):
                yield f"route {method} {path}: {parameter['name']}"
