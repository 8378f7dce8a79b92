"""Hosts on one machine. Each has its own network, name, processes and shared memory, and all share the files.

Their network is a bridge on the head, with no route to anywhere else. A host lasts as long as its first
process, which waits on a pipe from this one, so nothing is left behind even after `kill -9`.
"""

import os
import re
import shlex
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

HEAD, NODES = "head", ("node1", "node2")
ADDRESSES = {name: f"10.77.0.{number}" for number, name in enumerate((HEAD, *NODES), 1)}
TIMEOUT = 300

_NAMESPACES = ("--net", "--uts", "--ipc", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child")
_BOOT = """
hostname "$0"
mount -t tmpfs none /dev/shm
mount -t sysfs none /sys
mount --bind hosts /etc/hosts
mount --bind nsswitch.conf /etc/nsswitch.conf
ip link set lo up
echo up
cat
exit
"""
_REMOTE_SHELL = """#!/bin/sh
target=$(cat "$(dirname "$0")/$1.pid")
shift
exec nsenter --all --target "$target" sh -c "$*"
"""


class Hosts:
    """Within its `with` block the head and the NODES are up. Their commands run in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        #: The head's rsh.
        self.remote_shell = folder / "rsh"
        self._first_process: dict[str, int] = {}
        self._started: list[subprocess.Popen[str]] = []

    def __enter__(self) -> Self:
        names = "".join(f"{address} {name}\n" for name, address in ADDRESSES.items())
        (self.folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        (self.folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        self.remote_shell.write_text(_REMOTE_SHELL)
        self.remote_shell.chmod(0o755)
        self._create(HEAD, [])
        self.run(HEAD, "ip link add eth0 type bridge")
        self._connect(HEAD)
        for node in NODES:
            self.boot(node)
        return self

    def __exit__(self, *_: object) -> None:
        os.kill(self._first_process[HEAD], signal.SIGKILL)  # The nodes' processes are among the head's.
        for process in self._started:
            process.kill()
            process.communicate()

    def boot(self, node: str) -> None:
        """Start a node that is down, and plug it in."""
        self._create(node, self._inside(HEAD))
        status = Path(f"/proc/{self._first_process[node]}/status").read_text()
        seen_from_head = re.findall(r"^NSpid:.*\s(\d+)\s+1$", status, re.MULTILINE)[0]
        (self.folder / f"{node}.pid").write_text(seen_from_head)
        card = f"eth0 address 02:77:00:00:00:{NODES.index(node):02x} netns {seen_from_head}"
        self.run(HEAD, f"ip link add {node} type veth peer name {card}; ip link set {node} master eth0 up")
        self._connect(node)

    def kill(self, node: str) -> None:
        """As a power cut: the cable goes first, so the others get no word of it."""
        self.run(HEAD, f"ip link delete {node}")
        os.kill(self._first_process.pop(node), signal.SIGKILL)

    def start(self, host: str, script: str, **options: Any) -> subprocess.Popen[str]:
        """Start a shell script on a host. `options` are those of Popen."""
        command = [*self._inside(host), "bash", "-ec", script]
        self._started.append(subprocess.Popen(command, text=True, **{"stdin": subprocess.DEVNULL} | options))
        return self._started[-1]

    def run(self, host: str, script: str, status: int = 0) -> str:
        """The output of a script, which must end with `status`."""
        process = self.start(host, script, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        output, _ = process.communicate(timeout=TIMEOUT)
        if process.returncode != status:
            raise SystemExit(f"on {host}, status {process.returncode} and not {status}: {script}\n{output}")
        return output

    def packets_sent(self, host: str) -> int:
        """Since the host was booted."""
        return int(self.run(host, "cat /sys/class/net/eth0/statistics/tx_packets"))

    def _inside(self, host: str) -> list[str]:
        return ["nsenter", "--all", f"--target={self._first_process[host]}", "env", f"--chdir={self.folder}"]

    def _create(self, name: str, inside: list[str]) -> None:
        command = [*inside, "unshare", *_NAMESPACES, "bash", "-ec", _BOOT, name]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self._started.append(process := subprocess.Popen(command, cwd=self.folder, text=True, **pipes))
        if (answer := process.stdout.readline()) != "up\n":
            raise SystemExit(f"cannot make the host {name}, which takes root and iproute2: {answer}")
        pid = process.pid
        while Path(f"/proc/{pid}/comm").read_text() != "bash\n":
            pid = int(subprocess.check_output(["pgrep", "--parent", str(pid)]))
        self._first_process[name] = pid

    def _connect(self, host: str) -> None:
        self.run(host, f"ip address add {ADDRESSES[host]}/24 dev eth0; ip link set eth0 up")


def across(hosts: Hosts, ranks: int) -> str:
    """The words that start so many ranks from the head, half of them on each of the NODES."""
    hosts_and_seats = ",".join(f"{node}:{-(-ranks // len(NODES))}" for node in NODES)
    launcher = f"-launcher rsh -launcher-exec {shlex.quote(str(hosts.remote_shell))}"
    return (
        f"env UCX_TLS=self,sm,tcp UCX_NET_DEVICES=eth0 mpiexec {launcher} -hosts {hosts_and_seats} -n {ranks}"
    )


def wait_for(what: str, condition: Callable[[], object]) -> None:
    """Return when `condition` holds."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"waited {TIMEOUT} s in vain for {what}")
        time.sleep(0.2)
