"""A copy of the package that a test edits, as a later version or a contributor would."""

import json
import os
import shutil
from pathlib import Path

import sastrugi
from tests.archive import command


class EditedPackage:
    def __init__(self, folder, project):
        """The compiled kernels are copied along, and stay valid unless their source is edited."""
        self.folder = shutil.copytree(Path(sastrugi.__file__).parent, folder / "sastrugi")
        self.project = project

    def replace(self, file, old, new):
        text = (self.folder / file).read_text(encoding="utf-8")
        assert text.count(old) == 1, (file, old)
        (self.folder / file).write_text(text.replace(old, new), encoding="utf-8")
        shutil.rmtree((self.folder / file).parent / "__pycache__", ignore_errors=True)

    def __call__(self, *words, status=0):
        """Run a command of the copy on the project."""
        environment = os.environ | {"PYTHONPATH": str(self.folder.parent)}
        done = command("-C", self.project.folder, *words, env=environment, cwd=self.folder.parent)
        assert done.returncode == status, done.stderr
        return done

    def rows(self, query):
        return [
            tuple(row.values()) for row in json.loads(self("sql", query, "--format", "json").stdout)
        ]

    def due(self):
        """The detail of each step that is due."""
        lines = (line.split(maxsplit=3) for line in self("status").stdout.splitlines())
        return {words[0]: words[3] for words in lines if words[1] == "due"}

    def run(self, name="run"):
        """The steps that had work to do."""
        lines = self(name, "--workers", 1).stderr.splitlines()
        return [line.partition(":")[0] for line in lines if line.endswith(" s)")]
