"""The options of every numba kernel, and when its cached machine code is out of date."""

import ast
import hashlib
import inspect
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

# numba makes its attributes as it starts.
_CONFIG: Any = numba.config


def kernel(function: Callable[..., Any]) -> Any:
    """Compile and cache, with the meaning of NaN and the order of sums intact."""
    return _compile(function, {"contract"})


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Sums may be reordered, so that they vectorise. That lets the compiler drop tests for NaN
    too, so these kernels must have none."""
    return _compile(function, {"contract", "reassoc", "nsz"})


def _compile(function: Callable[..., Any], liberties: set[str]) -> Any:
    options: Any = {"nogil": True, "fastmath": liberties, "error_model": "numpy"}
    options["no_cfunc_wrapper"] = True  # no kernel is passed as a value, and it takes time to make
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba has found no folder to write to
        _use_private_cache()
        if not _CONFIG.CACHE_DIR:
            return numba.njit(**options)(function)
        compiled = numba.njit(cache=True, **options)(function)
    if not inspect.isfunction(compiled):  # it is one under NUMBA_DISABLE_JIT
        # A kernel's machine code holds the kernels and constants that it takes from other modules,
        # but numba watches only its own file, and has no public way to name more.
        files = compiled._cache._cache_file
        files._source_stamp = stamp = _sources_hash(function.__module__)
        # numba lists new code before it writes it. If it is killed in between, the list must not
        # lead to the file of older code.
        files._data_name_pattern = files._data_name_pattern.replace("{", f"{stamp[:8]}.{{")
        compiled.compile = _in_turn(compiled.compile, f"{files._index_path}.lock")
    return compiled


def _in_turn(compile_for: Callable[[Any], Any], lock_path: str) -> Callable[[Any], Any]:
    """Let one process compile a kernel while others wait, and then find it in the cache.

    Where the system or the folder has no locks, each compiles it for itself.
    """

    def compile_or_wait(signature: Any) -> Any:
        # numba's own lock comes first, or two threads could each hold what the other waits for.
        with global_compiler_lock, ExitStack() as held:
            with suppress(ImportError, OSError):
                import fcntl

                fcntl.flock(held.enter_context(open(lock_path, "ab")), fcntl.LOCK_EX)
            return compile_for(signature)

    return compile_or_wait


def _use_private_cache() -> None:
    """Keep machine code in a temporary folder, in a container with no writable home.

    Cached code is run, so the folder must be this user's alone. Without one, none is kept.
    """
    _CONFIG.CACHE_DIR = ""
    with suppress(OSError, AttributeError):  # Windows has no user ids
        folder = os.path.join(tempfile.gettempdir(), f"sastrugi-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        state = os.lstat(folder)
        if state.st_uid != os.getuid() or stat.filemode(state.st_mode) != "drwx------":
            folder = tempfile.mkdtemp(prefix="sastrugi-kernels-")
        # numba reads the variable again before it compiles, and workers inherit it.
        os.environ["NUMBA_CACHE_DIR"] = _CONFIG.CACHE_DIR = folder


@cache
def _sources_hash(module: str) -> str:
    """A hash of a module's source, and of all that it imports from its own package."""
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()


@cache
def _source(module: str) -> str:
    spec: Any = find_spec(module)
    with open(spec.origin, encoding="utf-8") as file:
        return file.read()


@cache
def _imports(module: str) -> list[str]:
    package = module.partition(".")[0]
    statements = ast.parse(_source(module)).body
    return [name for statement in statements for name in _modules_in(statement, package)]


def _modules_in(statement: ast.stmt, package: str) -> Iterator[str]:
    if isinstance(statement, ast.Import):
        yield from (one.name for one in statement.names if one.name.startswith(f"{package}."))
    if isinstance(statement, ast.ImportFrom) and str(statement.module).split(".")[0] == package:
        source = str(statement.module)
        yield source
        spec = find_spec(source)
        if spec and spec.submodule_search_locations is not None:
            children = (f"{source}.{one.name}" for one in statement.names)
            yield from filter(find_spec, children)
