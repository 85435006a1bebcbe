"""A Slurm of three nodes, on which deploy/slurm outlasts its workers' time limit."""

import secrets

from validation.cluster.dask_hosts import STORE
from validation.cluster.hosts import wait_for

PROGRAMS = ("weed", "openssl", "munged", "slurmctld", "slurmd", "sbatch")
_CONFIGURATION = """\
ClusterName=check
SlurmctldHost=head({head})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={disk}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={disk}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
ProctrackType=proctrack/linuxproc
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def check(lab):
    network, head = lab.network, lab.head
    folder = network.root / "slurm"
    (folder / "state").mkdir(parents=True)
    nodes = [network.add(f"node{number}") for number in range(3)]
    lines = [f"NodeName={n.name} NodeAddr={n.address} CPUs=2 RealMemory=9000\n" for n in nodes]
    settings = _CONFIGURATION.format(head=head.address, folder=folder, disk=network.disk)
    (folder / "slurm.conf").write_text(settings + "".join(lines))
    # A namespace has no control groups mounted, and this older plugin does not look for them.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    network.environment["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "key").write_bytes(secrets.token_bytes(128))
    (folder / "key").chmod(0o400)
    files = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "seed", "log")]
    head.start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
    wait_for("munged", (folder / "munge.socket").exists)
    head.start("slurmctld", "-D")
    for node in nodes:
        (node.folder / "spool").mkdir()
        node.start("slurmd", "-D")

    def n_idle():
        listing = head.start("sinfo", "--Node", "--noheader", "--format=%t")
        listing.wait()
        states = listing.log.read_text().split()
        listing.log.unlink()  # or these would crowd out the daemons' logs after a failure
        return states.count("idle")

    wait_for("three idle nodes", lambda: n_idle() == len(nodes))
    head.run("hawkesdask", "convert", *lab.local("events"), STORE, "--overwrite")
    log, ended = folder / "client.out", folder / "jobs.txt"
    head.run(
        *("sbatch", f"--output={log}", "deploy/slurm/submit.sbatch"),
        *("--certificates", lab.certificates, "--interface=eth0", "--jobs=2", "--cores=1"),
        *("--memory=3GiB", "--walltime=00:01:00", f"--logs={folder}"),
        *("--", "infer", STORE, "-o", "s3://lab/slurm.zarr"),
    )

    def jobs():
        return ended.read_text() if ended.exists() else ""

    def has_begun():
        said = log.read_text() if log.exists() else ""
        assert "hawkesdask-client" not in jobs(), said
        return "screen: 0/" in said

    # The bucket is unplugged until the workers' jobs have run out of time, so that the run is long
    # enough on any machine.
    wait_for("the run to begin", has_begun, 600)
    lab.bucket.host.link("down")
    wait_for("both jobs' time limit", lambda: jobs().count("JobState=TIMEOUT") >= 2, 240)
    lab.bucket.host.link("up")
    wait_for("the run to end", lambda: "hawkesdask-client" in jobs(), 900)
    assert "Name=hawkesdask-client JobState=COMPLETED" in jobs(), log.read_text()
    n_ended = jobs().count("JobState=TIMEOUT")
    lab.confirm(f"infer on Slurm, past {n_ended} jobs' time limit", "net", "s3://lab/slurm.zarr")
