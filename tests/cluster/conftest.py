"""A private one-node Slurm on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import time

import pytest

from tests.support import ROOT

CONFIGURATION = """
ClusterName=almph
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=20000
PartitionName=other Nodes={host} Default=YES State=DOWN
PartitionName=research Nodes={host} State=UP
"""


class Cluster:
    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment

    def shell(self, command, check=True):
        """As a user would type it on the login node."""
        options = {"cwd": self.folder, "env": self.environment, "capture_output": True, "text": True}
        done = subprocess.run(
            ["bash", "-c", f"source slurm/site.sh; {command}"], timeout=240, check=False, **options
        )
        assert done.returncode == 0 or not check, done.stderr + self.logs()
        return done

    def logs(self):
        return "".join(file.read_text() for file in sorted(self.folder.glob("slurm-*.out")))

    def wait_until(self, holds):
        deadline = time.monotonic() + 120
        while not holds():
            assert time.monotonic() < deadline, self.shell("sinfo; squeue", check=False).stdout + self.logs()
            time.sleep(0.2)


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [opened.getsockname()[1] for opened in sockets]
    for opened in sockets:
        opened.close()
    return ports


@pytest.fixture(scope="session")
def slurm_environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "state").mkdir()
    (folder / "spool").mkdir()
    settings = {"host": socket.gethostname().split(".")[0], "ports": free_ports(2), "user": getpass.getuser()}
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **settings))
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))
    }
    environment |= {"SLURM_CONF": str(folder / "slurm.conf"), "ALM_PH_VENV": sys.prefix}
    programs = [
        shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") for name in ("slurmctld", "slurmd")
    ]
    assert all(programs), "install Debian's slurmctld, slurmd and slurm-client"
    with (folder / "daemons.log").open("w") as log:
        daemons = [
            subprocess.Popen([name, "-D"], env=environment, stdout=log, stderr=log) for name in programs
        ]
    yield environment
    for daemon in reversed(daemons):
        daemon.terminate()
        daemon.wait(30)


@pytest.fixture
def cluster(slurm_environment, tmp_path):
    """The real scripts, with the account and the partition filled in. The default partition runs nothing."""
    for name in ("slurm", "experiments"):
        shutil.copytree(ROOT / name, tmp_path / name)
    site = tmp_path / "slurm" / "site.sh"
    site.write_text(
        site.read_text()
        .replace('account=""', 'account="treasury"')
        .replace('partition=""', 'partition="research"')
    )
    started = Cluster(tmp_path, slurm_environment)
    started.wait_until(lambda: "idle" in started.shell("sinfo -h -p research -o %t", check=False).stdout)
    yield started
    started.shell(f"scancel --user={getpass.getuser()}")
    started.wait_until(lambda: not started.shell("squeue -h").stdout)
