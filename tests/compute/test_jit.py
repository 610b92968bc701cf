import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "numbers.py": "FACTOR = 2\n",
    "inner.py": """
from sastrugi.compute.jit import kernel
from toy.numbers import FACTOR

@kernel
def scale(x):
    return FACTOR * x + 0
""",
    "outer.py": """
from sastrugi.compute.jit import kernel
from toy import inner

@kernel
def answer(x):
    return inner.scale(x) + 1
""",
    "unrelated.py": "FACTOR = 2\n",
}
CALL = "from toy.outer import answer; print(answer(10), sum(answer.stats.cache_hits.values()))"


@pytest.mark.parametrize(
    ("file", "old", "new", "answer", "cache_hits"),
    [
        ("inner.py", "+ 0", "+ 100", 121, 0),
        ("numbers.py", "2", "30", 301, 0),
        ("unrelated.py", "2", "30", 21, 1),
    ],
)
def test_a_cached_kernel_follows_the_modules_that_it_imports(
    tmp_path, file, old, new, answer, cache_hits
):
    def call():
        printed = subprocess.check_output([sys.executable, "-c", CALL], cwd=tmp_path, text=True)
        return [int(word) for word in printed.split()]

    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    assert call() == [21, 0]
    (tmp_path / "toy" / file).write_text(FILES[file].replace(old, new))
    assert call() == [answer, cache_hits]


def test_a_process_that_dies_while_it_saves_leaves_no_older_code_in_use(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    subprocess.run([sys.executable, "-c", CALL], cwd=tmp_path, check=True)
    (tmp_path / "toy" / "numbers.py").write_text("FACTOR = 30\n")
    dying = "import os; from numba.core.caching import IndexDataCacheFile as Files; "
    dying += "Files._save_data = lambda *_: os._exit(1)"
    subprocess.run([sys.executable, "-c", f"{dying}; {CALL}"], cwd=tmp_path, check=False)
    assert subprocess.check_output([sys.executable, "-c", CALL], cwd=tmp_path).split()[0] == b"301"
