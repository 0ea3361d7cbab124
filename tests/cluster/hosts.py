"""Two hosts on one machine: network namespaces of their own, joined by a veth pair and by nothing else."""

import json
import os
import shutil
import signal
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress

import pytest

from tests.support import COMMAND, is_a_rank, mpiexec

IP = shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
LINK = "wire"
# These addresses are reserved for documentation, and exist only inside the namespaces.
ADDRESSES = {"near": "192.0.2.1", "far": "192.0.2.2"}
# MPICH's two network layers, each kept to TCP. Left to itself, one could use the memory that the hosts share.
OVER_TCP = {
    "UCX": {"MPIR_CVAR_CH4_NETMOD": "ucx", "UCX_TLS": "tcp,self", "UCX_NET_DEVICES": LINK},
    "OFI": {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": LINK},
}
# What mpiexec runs in place of ssh. It gets an option, the far host's address and a command line.
REMOTE_SHELL = """#!/bin/sh
[ "$2" = {address} ] || exit 255
shift 2
exec {ip} netns exec {namespace} unshare --uts sh -c "hostname far && exec $*"
"""


def ip(*arguments):
    return subprocess.run([IP, *arguments], capture_output=True, text=True, timeout=30, check=True).stdout


def wait_until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Hosts:
    """The hosts "near" and "far". The launcher and the first rank run on the near one."""

    def __init__(self, folder):
        prefix = f"alm-ph-test-{uuid.uuid4().hex[:12]}"
        self.namespaces = {host: f"{prefix}-{host}" for host in ADDRESSES}
        self._remote_shell = folder / "remote-shell"
        self._remote_shell.write_text(
            REMOTE_SHELL.format(ip=IP, namespace=self.namespaces["far"], address=ADDRESSES["far"])
        )
        self._remote_shell.chmod(0o755)

    def link(self, host):
        return json.loads(ip("-n", self.namespaces[host], "-json", "-stats", "link", "show", LINK))[0]

    def bytes_received(self, host):
        return self.link(host)["stats64"]["rx"]["bytes"]

    def processes(self, host):
        """Only this object's jobs ever run in its namespaces."""
        return [int(process) for process in ip("netns", "pids", self.namespaces[host]).split()]

    def ranks(self, host):
        return list(filter(is_a_rank, self.processes(host)))

    @contextmanager
    def running(self, *arguments, transport="UCX", far_folder=None, cwd=None):
        """`alm-ph` with a rank on each host. With a `far_folder`, relative paths differ between the hosts."""
        launcher = [mpiexec(1)[0], "-launcher", "ssh", "-launcher-exec", self._remote_shell]
        launcher += ["-localhost", ADDRESSES["near"], "-hosts", ",".join(ADDRESSES.values())]
        rank = [*COMMAND, *arguments]
        far = ["-wdir", far_folder] if far_folder else []
        command = [IP, "netns", "exec", self.namespaces["near"], *launcher]
        command += ["-n", 1, *rank, ":", "-n", 1, *far, *rank]
        options = {"env": os.environ | OVER_TCP[transport], "cwd": cwd, "text": True}
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(list(map(str, command)), **streams, **options) as job:
            try:
                yield job
            finally:
                job.kill()
                for process in [*self.processes("near"), *self.processes("far")]:
                    with suppress(ProcessLookupError):
                        os.kill(process, signal.SIGKILL)

    def run(self, *arguments, status=0, **options):
        """What the job printed, and the bytes that each host received meanwhile."""
        before = {host: self.bytes_received(host) for host in ADDRESSES}
        with self.running(*arguments, **options) as job:
            printed, _ = job.communicate(timeout=120)
        assert job.returncode == status, printed
        return printed, {host: self.bytes_received(host) - before[host] for host in ADDRESSES}


@contextmanager
def two_hosts(folder):
    """Skips the test where namespaces cannot be made."""
    if IP is None or shutil.which("unshare") is None:
        pytest.skip("two hosts need the commands ip, from iproute2, and unshare")
    hosts = Hosts(folder)
    near, far = hosts.namespaces.values()
    with ExitStack() as cleanup:
        try:
            for namespace in (near, far):
                ip("netns", "add", namespace)
                cleanup.callback(ip, "netns", "delete", namespace)
            # Both ends are made inside the namespaces, and go when those do.
            ip("-n", near, "link", "add", LINK, "type", "veth", "peer", "name", LINK, "netns", far)
            ip("netns", "exec", far, "unshare", "--uts", "true")
        except subprocess.CalledProcessError as refusal:
            pytest.skip(f"cannot make network namespaces, which usually takes root: {refusal.stderr.strip()}")
        for host, namespace in hosts.namespaces.items():
            ip("-n", namespace, "address", "add", f"{ADDRESSES[host]}/30", "dev", LINK)
            for device in ("lo", LINK):
                ip("-n", namespace, "link", "set", device, "up")
        wait_until(lambda: all(hosts.link(host)["operstate"] == "UP" for host in ADDRESSES))
        yield hosts
