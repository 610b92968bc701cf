"""One destination, reached by rsync: over ssh, or as a local folder."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sastrugi.errors import SastrugiError, UsageError

# Hidden, so `scan` at the destination sees nothing in it.
_PARTIAL = ".relay-partial"
_SSH_OPTIONS = (
    "BatchMode=yes",
    "ConnectTimeout=60",
    "ServerAliveInterval=30",
    "ServerAliveCountMax=4",
)
_TIMEOUT_S = 300
# rsync's statuses for trouble with single files, on a link that works.
_FILE_STATUSES = (11, 23, 24)
_HOPELESS = {
    r"Permission denied \(": "{host} refused the key.\n"
    'Add its public half to authorized_keys there, or name another with --ssh "ssh -i KEY". '
    "A key with a passphrase needs an agent.",
    r"Host key verification failed": "the host key of {host} is unknown or has changed.\n"
    "Log in once with ssh, and check it.",
    r"rsync: (command )?not found|command not found: rsync": "rsync is not installed on {host}.\n"
    "Install it there.",
    r"rrsync error: (?!.*lock)": "the restricted key on {host} does not allow this.\n"
    "Name the destination relative to the key's folder, such as HOST:.",
}


class LinkError(Exception):
    """The attempt failed, and a later one may not."""


class FileError(LinkError):
    """The link works, but not for these files."""


@dataclass(frozen=True)
class Destination:
    target: str
    host: str | None
    ssh: Sequence[str]

    @classmethod
    def parse(cls, text: str, ssh: str) -> Destination:
        """As rsync reads it: a colon before any slash makes it remote."""
        remote = re.match(r"((?:[^/:@]+@)?(?:\[[^\]/]+\]|[^/:]+)):(.*)", text, re.DOTALL)
        if not text or text[0] == "-" or (remote and remote[2].startswith((":", "//"))):
            raise UsageError(
                f"{text!r} is no destination. Write [USER@]HOST:FOLDER, or a local folder."
            )
        try:
            words = shlex.split(ssh) or ["ssh"]
        except ValueError as error:
            raise UsageError(f"--ssh is not a command: {error}.") from None
        for program in ("rsync", *words[: bool(remote)]):
            if shutil.which(program) is None:
                raise SastrugiError(
                    f"{program} is not installed, or not on the PATH.\nThe relay needs it: "
                    f"install it."
                )
        if remote:
            return cls(f"{remote[1]}:{(remote[2] or '.').removesuffix('/')}/", remote[1], words)
        return cls(os.path.join(os.path.abspath(os.path.expanduser(text)), ""), None, words)

    def send(
        self,
        root: Path,
        names: Sequence[str],
        kbit_s: float | None,
        seconds: float | None,
        suffix: str | None,
        lock: int,
    ) -> int:
        """Returns the bytes on the link, both ways. A remote file that differs is kept under its
        name and `suffix`, if there is one. Raises `subprocess.TimeoutExpired` after `seconds`."""
        options = [
            "--times",
            "--compress",
            "--no-whole-file",
            f"--partial-dir={_PARTIAL}",
            "--stats",
        ]
        options += [f"--bwlimit={max(1, int(kbit_s * 1000 / 8 / 1024))}"] if kbit_s else []
        options += ["--backup", f"--suffix={suffix}"] if suffix else []
        output = self._run(root, names, options, seconds, lock)
        return sum(
            map(int, re.findall(r"^Total bytes (?:sent|received): (\d+)", output, re.MULTILINE))
        )

    def matching(self, copies: Mapping[Path, str]) -> set[Path]:
        """The local files whose remote copies, under these names, have the same checksum."""
        matched, waiting = set(), dict(copies)
        while waiting:
            batch = {name: path for path, name in waiting.items()}
            waiting = {path: name for path, name in waiting.items() if batch[name] != path}
            with tempfile.TemporaryDirectory() as folder:
                for name, path in batch.items():
                    Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                    Path(folder, name).symlink_to(path)
                options = ["--dry-run", "--copy-links", "--itemize-changes", "--itemize-changes"]
                output = self._run(Path(folder), list(batch), options, None, None)
            # Only a file that rsync lists as unchanged counts, never one that it does not mention.
            listed = re.findall(r"^\.f.{9} (.*)$", output, re.MULTILINE)
            matched |= {batch[name] for name in map(_unescaped, listed) if name in batch}
        return matched

    def _run(
        self,
        root: Path,
        names: Sequence[str],
        options: list[str],
        seconds: float | None,
        lock: int | None,
    ) -> str:
        if self.host is None and not os.path.isdir(self.target):
            raise LinkError(f"the folder {self.target} does not exist; is its disk mounted?")
        words = [*self.ssh, *(word for option in _SSH_OPTIONS for word in ("-o", option))]
        # rsync splits this itself, and takes a doubled quote for a quote.
        shell = " ".join("'" + word.replace("'", "''") + "'" for word in words)
        command = [
            "rsync",
            *options,
            "--checksum",
            "--no-human-readable",
            f"--timeout={_TIMEOUT_S}",
        ]
        command += [f"--rsh={shell}", "--from0", "--files-from=-", "--", f"{root}/", self.target]
        # Names go by standard input, so no shell reads them; ./ keeps a leading # from being a
        # comment.
        listed = b"".join(b"./" + os.fsencode(name) + b"\0" for name in names)
        with (
            tempfile.TemporaryFile() as given,
            tempfile.TemporaryFile() as out,
            tempfile.TemporaryFile() as err,
        ):
            given.write(listed)
            given.seek(0)
            environment, held = os.environ | {"LC_ALL": "C"}, () if lock is None else (lock,)
            with subprocess.Popen(
                command, stdin=given, stdout=out, stderr=err, env=environment, pass_fds=held
            ) as process:
                try:
                    status = process.wait(seconds)
                finally:
                    process.terminate()  # rsync then keeps what has arrived
            output, messages = (os.pread(own.fileno(), 1 << 26, 0) for own in (out, err))
        if status:
            raise self._error(status, messages.decode(errors="replace"))
        return os.fsdecode(output)

    def _error(self, status: int, messages: str) -> Exception:
        lines = [
            line
            for line in messages.splitlines()
            if line.strip() and not line.startswith(("Warning:", "@"))
        ]
        cause = lines[0].strip() if lines else f"rsync ended with status {status}"
        for pattern, text in _HOPELESS.items():
            if self.host and re.search(pattern, messages):
                return SastrugiError(f"{text.format(host=self.host)}\nIt said: {cause}")
        if status in (1, 2, 4):
            return SastrugiError(
                f"rsync cannot work with {self.target}: {cause}\nBoth ends need rsync 3.1 or later."
            )
        return FileError(cause) if status in _FILE_STATUSES else LinkError(cause)


def _unescaped(name: str) -> str:
    """rsync writes each byte that is not printable as \\#ooo."""
    plain = re.sub(
        rb"\\#([0-3][0-7]{2})", lambda found: bytes([int(found[1], 8)]), os.fsencode(name)
    )
    return os.fsdecode(plain)
