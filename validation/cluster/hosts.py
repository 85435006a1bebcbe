"""Hosts on one machine: network namespaces on a switch of their own, each with a private disk.

Every interface is made inside one of these namespaces, so the machine's own network stays as it
is. The path `disk` is the same on all hosts, and on each it shows another folder.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).resolve().parents[2]
_ENTER = 'hostname "$0" && mount --bind "$1" "$2" && shift 2 && exec "$@"'
# Nothing on a host may be sent to a proxy, or use the user's own keys.
_KEPT = ("PATH", "LANG", "PYTHONPATH", "NUMBA_CACHE_DIR")


def ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout


def wait_for(what, is_ready, seconds=120):
    deadline = time.monotonic() + seconds
    while not is_ready():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}")
        time.sleep(0.2)


class Network(ExitStack):
    """On exit it ends the processes that it started, and removes its namespaces and folders."""

    def __enter__(self):
        super().__enter__()
        with ExitStack() as undo:
            undo.push(self.__exit__)
            self.root = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="hd-")))
            self.push(self._show_logs)
            self.root.chmod(0o755)
            self.disk, self.hosts, self._name = self.root / "disk", {}, f"hd-{uuid.uuid4().hex[:6]}"
            self.disk.mkdir()
            self.environment = {name: os.environ[name] for name in _KEPT if name in os.environ}
            self.environment["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
            self.environment |= {"HOME": str(self.disk), "TMPDIR": str(self.disk)}
            self._switch = self._namespace("switch")
            ip("-n", self._switch, "link", "add", "name", "switch", "up", "type", "bridge")
            undo.pop_all()
        return self

    def _show_logs(self, kind, *_):
        """After a failure, the ends of the latest logs, which are about to be removed."""
        logs = sorted(self.root.glob("*.log"), key=lambda each: each.stat().st_mtime)
        for log in logs[-8:] if kind else ():
            print(f"== {log.name}", *log.read_text().splitlines()[-12:], sep="\n", file=sys.stderr)

    def _namespace(self, name):
        ip("netns", "add", f"{self._name}-{name}")
        self.callback(_remove_namespace, f"{self._name}-{name}")
        return f"{self._name}-{name}"

    def add(self, name):
        namespace, address = self._namespace(name), f"10.77.0.{len(self.hosts) + 1}"
        peer = ("peer", "name", "eth0", "netns", namespace)
        ip("-n", self._switch, "link", "add", "name", f"to-{name}", "type", "veth", *peer)
        ip("-n", self._switch, "link", "set", f"to-{name}", "master", "switch", "up")
        ip("-n", namespace, "address", "add", f"{address}/24", "dev", "eth0")
        for interface in ("lo", "eth0"):
            ip("-n", namespace, "link", "set", interface, "up")
        (self.root / name).mkdir()
        self.hosts[name] = Host(self, name, namespace, address, self._switch)
        return self.hosts[name]


def _remove_namespace(namespace):
    """Whatever runs in it was started from here, perhaps by way of Slurm."""
    for _ in range(20):
        if not (ids := ip("netns", "pids", namespace).split()):
            break
        for each in ids:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(int(each)).kill()
        time.sleep(0.2)
    ip("netns", "delete", namespace)


class Host:
    def __init__(self, network, name, namespace, address, switch):
        self.network, self.name, self.address = network, name, address
        self.namespace, self._switch = namespace, switch
        #: Its private disk, as seen from outside.
        self.folder = network.root / name

    def start(self, *command, **environment):
        """A process whose output goes to the file `.log`."""
        log = self.network.root / f"{self.name}-{uuid.uuid4().hex[:6]}.log"
        entering = ["ip", "netns", "exec", self.namespace, "unshare", "--mount", "--uts", "sh"]
        entering += ["-c", _ENTER, self.name, self.folder, self.network.disk]
        with log.open("w") as output:
            process = subprocess.Popen(
                list(map(str, [*entering, *command])),
                cwd=CHECKOUT,
                env=self.network.environment | environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        process.log = log
        return process

    def run(self, *command, **environment):
        return output_of(self.start(*command, **environment))

    def succeeds(self, *command):
        return self.start(*command).wait() == 0

    def link(self, state):
        """Plug its cable into the switch ("up"), or pull it ("down")."""
        ip("-n", self._switch, "link", "set", f"to-{self.name}", state)

    def throttle(self, rate):
        """Limit what reaches it, as in "20mbit"; None lifts the limit."""
        shape = ["tbf", "rate", rate, "burst", "64k", "latency", "400ms"] if rate else []
        change = ["qdisc", "replace" if rate else "delete", "dev", f"to-{self.name}", "root"]
        ip("netns", "exec", self._switch, "tc", *change, *shape)

    def bytes_sent(self):
        (link,) = json.loads(ip("-n", self.namespace, "-s", "-j", "link", "show", "eth0"))
        return link["stats64"]["tx"]["bytes"]


def output_of(process, seconds=1800):
    """Wait for a process, which must succeed."""
    if process.wait(seconds):
        raise RuntimeError(f"{process.args[12:]} failed:\n{process.log.read_text()[-3000:]}")
    return process.log.read_text()


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def kill(process):
    for each in family(process):
        with suppress(psutil.NoSuchProcess):
            each.kill()
    process.wait()


def lacking(programs):
    """Why the checks cannot run here, or None."""
    if absent := [name for name in ("ip", "tc", "unshare", *programs) if not shutil.which(name)]:
        return f"These programs are not on PATH: {', '.join(absent)}. See docs/cluster.md."
    try:
        with Network() as network:
            network.add("probe").run("true")
    except (subprocess.CalledProcessError, RuntimeError) as error:
        return (
            "This user may not make network namespaces and mounts, which takes root with "
            f"CAP_SYS_ADMIN and CAP_NET_ADMIN: {getattr(error, 'stderr', error)}"
        )
    return None
