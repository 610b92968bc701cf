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
# ssh never prompts, and gives up on a link that is dead for a minute at login or two afterwards.
_SSH_OPTIONS = (
    "BatchMode=yes",
    "ConnectTimeout=60",
    "ServerAliveInterval=30",
    "ServerAliveCountMax=4",
)
# rsync gives up after this long without data. It is longer than ssh's limits, which act first.
_TIMEOUT_S = 300
# Of rsync's output, at most this much is read: far more than a batch of files produces.
_MOST_OUTPUT_BYTES = 1 << 26
# rsync's statuses for trouble with single files, on a link that works.
_FILE_STATUSES = (11, 23, 24)
# Its statuses for an unknown option, an incompatible protocol and an unsupported action.
_VERSION_STATUSES = (1, 2, 4)
# [USER@]HOST:FOLDER, where an IPv6 host is in brackets.
_REMOTE = re.compile(r"(?P<host>(?:[^/:@]+@)?(?:\[[^\]/]+\]|[^/:]+)):(?P<folder>.*)", re.DOTALL)
_BYTE_TOTALS = re.compile(r"^Total bytes (?:sent|received): (\d+)", re.MULTILINE)
# A line of --itemize-changes for a file that needs no transfer: ".f", nine flags and the name.
_UNCHANGED = re.compile(r"^\.f.{9} (.*)$", re.MULTILINE)
# By a pattern in what ssh or rsync says, the message for a fault that trying again cannot mend.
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
    """`target` is the folder as rsync takes it. `host` is None if that is local.

    `ssh` is the command that logs in, word by word.
    """

    target: str
    host: str | None
    ssh: Sequence[str]

    @classmethod
    def parse(cls, text: str, ssh: str) -> Destination:
        """As rsync reads it: a colon before any slash makes it remote."""
        remote = _REMOTE.match(text)
        is_daemon = remote and remote["folder"].startswith((":", "//"))  # HOST::NAME or rsync://
        if not text or text.startswith("-") or is_daemon:
            raise UsageError(
                f"{text!r} is no destination. Write [USER@]HOST:FOLDER, or a local folder."
            )
        try:
            words = shlex.split(ssh) or ["ssh"]
        except ValueError as error:
            raise UsageError(f"--ssh is not a command: {error}.") from None
        _require("rsync")
        if not remote:
            return cls(os.path.join(os.path.abspath(os.path.expanduser(text)), ""), None, words)
        _require(words[0])
        folder = (remote["folder"] or ".").removesuffix("/")
        return cls(f"{remote['host']}:{folder}/", remote["host"], words)

    def send(
        self,
        root: Path,
        names: Sequence[str],
        kbit_s: float | None,
        seconds: float | None,
        suffix: str | None,
        lock: int,
    ) -> int:
        """Send these files of the folder `root`, and return the bytes on the link, both ways.

        A remote file that differs is kept under its name and `suffix`, if there is one. rsync
        inherits the file descriptor `lock`. Raises `subprocess.TimeoutExpired` after `seconds`.
        """
        options = [
            "--times",
            "--compress",
            "--no-whole-file",
            f"--partial-dir={_PARTIAL}",
            "--stats",
        ]
        if kbit_s:
            kib_s = max(1, int(kbit_s * 1000 / 8 / 1024))
            options.append(f"--bwlimit={kib_s}")
        if suffix:
            options += ["--backup", f"--suffix={suffix}"]
        output = self._run(root, names, options, seconds, lock)
        return sum(map(int, _BYTE_TOTALS.findall(output)))

    def matching(self, copies: Mapping[Path, str]) -> set[Path]:
        """The local files whose remote copies, under these names, have the same checksum."""
        matched, waiting = set(), dict(copies)
        while waiting:
            # Duplicates share a remote name, and one run can compare only one file with it.
            batch = {name: path for path, name in waiting.items()}
            waiting = {path: name for path, name in waiting.items() if batch[name] != path}
            matched |= self._compare(batch)
        return matched

    def _compare(self, paths: Mapping[str, Path]) -> set[Path]:
        """A dry run from a folder of links, which gives each local file its remote name."""
        with tempfile.TemporaryDirectory() as folder:
            for name, path in paths.items():
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).symlink_to(path)
            # Given twice, --itemize-changes lists the unchanged files too.
            options = ["--dry-run", "--copy-links", "--itemize-changes", "--itemize-changes"]
            output = self._run(Path(folder), list(paths), options, None, None)
        # Only a file that rsync lists as unchanged counts, never one that it does not mention.
        unchanged = map(_unescaped, _UNCHANGED.findall(output))
        return {paths[name] for name in unchanged if name in paths}

    def _run(
        self,
        root: Path,
        names: Sequence[str],
        options: list[str],
        seconds: float | None,
        lock: int | None,
    ) -> str:
        """What rsync prints, if it succeeds."""
        if self.host is None and not os.path.isdir(self.target):
            raise LinkError(f"the folder {self.target} does not exist; is its disk mounted?")
        # Names go by standard input, so that no shell reads them.
        # The ./ keeps a name with a leading # from being a comment.
        listed = b"".join(b"./" + os.fsencode(name) + b"\0" for name in names)
        done = _execute(self._command(root, options), listed, seconds, lock)
        if done.returncode:
            raise self._error(done.returncode, done.stderr.decode(errors="replace"))
        return os.fsdecode(done.stdout)

    def _command(self, root: Path, options: list[str]) -> list[str]:
        words = list(self.ssh)
        for option in _SSH_OPTIONS:
            words += ["-o", option]
        # rsync splits this itself, and takes a doubled quote for a quote.
        shell = " ".join("'" + word.replace("'", "''") + "'" for word in words)
        always = ["--checksum", "--no-human-readable", f"--timeout={_TIMEOUT_S}", f"--rsh={shell}"]
        files = ["--from0", "--files-from=-", "--", f"{root}/", self.target]
        return ["rsync", *options, *always, *files]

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
        if status in _VERSION_STATUSES:
            return SastrugiError(
                f"rsync cannot work with {self.target}: {cause}\nBoth ends need rsync 3.1 or later."
            )
        return FileError(cause) if status in _FILE_STATUSES else LinkError(cause)


def _require(program: str) -> None:
    if shutil.which(program) is None:
        raise SastrugiError(
            f"{program} is not installed, or not on the PATH.\nThe relay needs it: install it."
        )


def _execute(
    command: list[str], given: bytes, seconds: float | None, lock: int | None
) -> subprocess.CompletedProcess[bytes]:
    """Run a command on the input `given`, in the C locale, whose output can be parsed."""
    environment = os.environ | {"LC_ALL": "C"}
    inherited = () if lock is None else (lock,)
    with (
        tempfile.TemporaryFile() as stdin,
        tempfile.TemporaryFile() as stdout,
        tempfile.TemporaryFile() as stderr,
    ):
        stdin.write(given)
        stdin.seek(0)
        with subprocess.Popen(
            command, stdin=stdin, stdout=stdout, stderr=stderr, env=environment, pass_fds=inherited
        ) as process:
            try:
                status = process.wait(seconds)
            finally:
                process.terminate()  # rsync then keeps what has arrived
        output = os.pread(stdout.fileno(), _MOST_OUTPUT_BYTES, 0)
        messages = os.pread(stderr.fileno(), _MOST_OUTPUT_BYTES, 0)
    return subprocess.CompletedProcess(command, status, output, messages)


def _unescaped(name: str) -> str:
    """rsync writes each byte that is not printable as \\#ooo, in octal."""

    def byte(escape: re.Match[bytes]) -> bytes:
        return bytes([int(escape[1], 8)])

    return os.fsdecode(re.sub(rb"\\#([0-3][0-7]{2})", byte, os.fsencode(name)))
