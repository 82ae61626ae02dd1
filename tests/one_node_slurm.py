"""A real SLURM with one node, on the loopback, with its own folder, key and ports. Several can run at once."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.fakes import eventually
from torchsaea.simulators.processes import Guard, end_families, start_apart

CPUS = 8
PROGRAMS = ("munged", "mungekey", "slurmctld", "slurmd", "sbatch", "srun", "squeue", "scancel", "scontrol", "sinfo")
# Debian keeps the daemons in a folder that is not on every user's PATH.
PATH = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])

# A job in the partition high pre-empts one in low or grace.
# Jobs that ask for the one licence wait for each other.
CONFIG = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
CredType=cred/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=4000
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
ReturnToService=2
KillWait=5
MessageTimeout=4
MailProg=/bin/true
Licenses=solver:1
NodeName={host} NodeAddr={address} CPUs={cpus} RealMemory=64000
PartitionName=low Nodes={host} Default=YES MaxTime=INFINITE State=UP PriorityTier=1
PartitionName=grace Nodes={host} MaxTime=INFINITE State=UP PriorityTier=1 GraceTime=60
PartitionName=high Nodes={host} MaxTime=INFINITE State=UP PriorityTier=2 PreemptMode=OFF
"""


def why_not_available():
    if missing := [name for name in PROGRAMS if shutil.which(name, path=PATH) is None]:
        return f"needs SLURM's {missing[0]}"
    # The daemons listen on the address of the machine's name.
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        return "needs a host name that stands for the loopback"
    return None


class OneNodeSlurm:
    """A context manager. SLURM's programs reach it while SLURM_CONF names its `config`."""

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="slurm-"))
        self.config = self.folder / "slurm.conf"
        self._environment = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_")}
        self._environment |= {"SLURM_CONF": str(self.config), "PATH": PATH}
        self._daemons = {}
        # It ends the daemons if the tests are killed.
        self._guard = Guard()
        try:
            self._write_config()
            self._start_munge()
            self.start_controller()
            self._start("slurmd", "-D")
            assert eventually(lambda: self.call("sinfo", "-h", "-p", "low", "-o", "%T") == "idle"), self._logs()
        except BaseException:
            self._stop()
            raise
        return self

    def __exit__(self, *exception):
        try:
            self.call("scancel", "--me")
            eventually(lambda: not self.call("squeue", "-h"), seconds=20)
        finally:
            self._stop()

    def call(self, *words):
        """What one of SLURM's programs prints."""
        ran = subprocess.run(words, env=self._environment, cwd=self.folder, capture_output=True, text=True, timeout=60)
        return ran.stdout.strip()

    def occupy(self, *options):
        """The id of a job that sleeps until it is cancelled, once it runs."""
        job_id = self.call("sbatch", "--parsable", "--output=/dev/null", *options, "--wrap=sleep 600")
        assert eventually(lambda: self.call("squeue", "-h", "-j", job_id, "-o", "%T") == "RUNNING"), self._logs()
        return job_id

    def jobs_in(self, run_folder):
        """The state of each job that has been submitted for a run, by its id."""
        rows = [line.split(" ", 2) for line in self.call("squeue", "-h", "-t", "all", "-o", "%i %T %Z").splitlines()]
        return {job_id: state for job_id, state, folder in rows if Path(folder).is_relative_to(run_folder)}

    def start_controller(self):
        self._start("slurmctld", "-D")
        assert eventually(lambda: "is UP" in self.call("scontrol", "ping")), self._logs()

    def stop_controller(self):
        controller = self._daemons.pop("slurmctld")
        controller.terminate()
        controller.wait(60)

    def _write_config(self):
        # munged wants a socket that all may reach, and a key that only its owner may.
        self.folder.chmod(0o755)
        for name in ("key", "state", "spool"):
            (self.folder / name).mkdir(mode=0o700)
        address = socket.gethostbyname(socket.gethostname())
        with ExitStack() as stack:
            ports = [stack.enter_context(socket.create_server((address, 0))).getsockname()[1] for _ in range(2)]
        place = {"host": socket.gethostname().partition(".")[0], "address": address, "ports": ports}
        self.config.write_text(CONFIG.format(folder=self.folder, user=getpass.getuser(), cpus=CPUS, **place))

    def _start_munge(self):
        key = self.folder / "key" / "munge.key"
        self.call("mungekey", "--create", f"--keyfile={key}")
        files = [f"--{kind}-file={key.parent / kind}" for kind in ("pid", "log", "seed")]
        self._start("munged", "--foreground", f"--key-file={key}", f"--socket={self.folder / 'munge.sock'}", *files)
        assert eventually((self.folder / "munge.sock").exists), self._logs()

    def _start(self, *words):
        with open(self.folder / f"{words[0]}.out", "ab") as log:
            daemon = start_apart(list(words), env=self._environment, cwd=self.folder, stdout=log, stderr=log)
        self._daemons[words[0]] = daemon
        self._guard.watch(daemon.pid)

    def _stop(self):
        end_families(*(daemon.pid for daemon in self._daemons.values()))
        for daemon in self._daemons.values():
            daemon.wait()
        self._guard.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _logs(self):
        return "\n".join(log.read_text()[-2000:] for log in self.folder.glob("*.out"))
