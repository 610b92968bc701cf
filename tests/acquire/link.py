"""A real sshd on loopback with keys of its own, behind a link that counts bytes and breaks."""

import getpass
import os
import select
import shlex
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

SSHD = shutil.which("sshd", path=f"{os.defpath}:/usr/sbin:/usr/local/sbin")


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


class Server:
    def __init__(self, folder):
        self.folder = folder
        for name in ("host", "key", "stranger"):
            subprocess.run(
                ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True
            )
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        (folder / "known").write_text("home " + (folder / "host.pub").read_text())
        (folder / "config").write_text(
            f"ListenAddress 127.0.0.1:{self.port}\nHostKey {folder}/host\nPidFile none\nUsePAM no\n"
            f"AuthorizedKeysFile {folder}/authorized\nStrictModes no\nPasswordAuthentication no\n"
            f"KbdInteractiveAuthentication no\nPermitUserRC no\nSetEnv HOME={folder}\n"
        )
        self.authorize()
        if os.geteuid() == 0:
            Path("/run/sshd").mkdir(
                exist_ok=True
            )  # sshd's own empty folder, which its service makes
        self.process = subprocess.Popen([SSHD, "-D", "-f", folder / "config", "-E", folder / "log"])
        until(lambda: (folder / "log").exists() and "listening" in (folder / "log").read_text())

    def authorize(self, options=""):
        (self.folder / "authorized").write_text(options + (self.folder / "key.pub").read_text())


class Link:
    """`cuts` are the byte counts at which it drops the connection. While `down`, it takes none."""

    def __init__(self, server):
        self.server, self.bytes, self.cuts, self.down, self.attempts = server, 0, [], False, []
        self.listener = socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=self._accept, daemon=True).start()

    def ssh(self, key="key", known="known"):
        folder, port = self.server.folder, self.listener.getsockname()[1]
        options = (
            "HostKeyAlias=home",
            "IdentitiesOnly=yes",
            "IdentityAgent=none",
            f"UserKnownHostsFile={folder / known}",
        )
        words = [
            "ssh",
            "-F",
            "none",
            "-p",
            port,
            "-i",
            folder / key,
            *(w for o in options for w in ("-o", o)),
        ]
        return shlex.join(map(str, words))

    def to(self, folder):
        return f"{getpass.getuser()}@127.0.0.1:{folder}"

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                self.attempts.append(time.monotonic())
                threading.Thread(target=self._carry, args=(near,), daemon=True).start()

    def _carry(self, near):
        with (
            suppress(OSError),
            near,
            socket.create_connection(("127.0.0.1", self.server.port)) as far,
        ):
            while not self.down:
                for source in select.select([near, far], [], [], 0.05)[0]:
                    if not (block := source.recv(16_384)):
                        return
                    (far if source is near else near).sendall(block)
                    self.bytes += len(block)
                if self.cuts and self.bytes >= self.cuts[0]:
                    self.cuts.pop(0)
                    return
