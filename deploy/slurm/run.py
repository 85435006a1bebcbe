"""Run one hawkesdask command on workers that Slurm starts, with TLS between all of them.

    python run.py --certificates certs --interface ib0 --jobs 8 -- infer rec.zarr -o net.zarr

The scheduler lives in this process. The certificates, the events and this Python environment
must be on a file system that every node shares.
"""

import argparse
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security

from hawkesdask.cli.main import as_program, run

# Often enough to waste little of a job's time, and seldom enough to be kind to Slurm's controller.
POLL_SECONDS = 20.0
# Jobs that end so many times over without bringing a worker are broken, not out of time.
MOST_BARREN_ROUNDS = 3


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--certificates", type=Path, required=True, help="the folder from make-certificates.sh")
    add("--interface", required=True, help="the network between the nodes, such as ib0")
    add("--jobs", type=int, default=4, help="Slurm jobs to keep going")
    add("--cores", type=int, default=16, help="workers in each job")
    add("--memory", default="32GiB", help="memory of each job")
    add("--walltime", default="04:00:00", help="time limit of each job")
    add("--logs", help="a folder for the jobs' output; by default this one")
    add("--partition")
    add("--account")
    add("--dashboard-port", type=int, default=8787, help="on 127.0.0.1 of this node")
    add("--print-script", action="store_true", help="show a worker's job script, and stop")
    add("command", nargs="*", help="what would follow `hawkesdask`")
    arguments = parser.parse_args()
    if not (arguments.command or arguments.print_script):
        parser.error("give a hawkesdask command after --")
    return arguments


def queued_jobs() -> set[str] | None:
    """The ids of this user's waiting and running jobs, or None if Slurm does not answer."""
    command = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
    # A user's defaults for squeue, such as SQUEUE_STATES, could hide jobs that are alive.
    plain = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        listing = subprocess.run(
            command, env=plain, capture_output=True, text=True, check=True, timeout=POLL_SECONDS
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return set(listing.stdout.split())


def replace_ended_jobs(cluster: SLURMCluster, n_jobs: int) -> int:
    """Submit a job for each that has left the queue, and return their number.

    Dask's `adapt` does not: it never notices the end of a job that had several workers.
    """
    submitted = dict(cluster.workers)
    queued = queued_jobs()
    if queued is None:
        return 0
    ended = [name for name, job in submitted.items() if job.job_id not in queued]
    if ended:
        cluster.sync(cluster.scale_down, ended)
    submit_jobs(cluster, n_jobs)
    return len(ended)


def submit_jobs(cluster: SLURMCluster, n_jobs: int) -> None:
    """Bring the number of jobs up to `n_jobs`. Raises RuntimeError if Slurm refuses one."""

    async def submit() -> None:
        cluster.scale(jobs=n_jobs)
        await cluster

    cluster.sync(submit)


@contextmanager
def keeping_jobs(cluster: SLURMCluster, n_jobs: int) -> Iterator[None]:
    """Keep `n_jobs` in the queue. Stops the program if they only ever fail."""
    stopped = threading.Event()

    def watch() -> None:
        n_barren = 0
        while not stopped.wait(POLL_SECONDS):
            try:
                n_ended = replace_ended_jobs(cluster, n_jobs)
            except RuntimeError as refusal:  # the queue may be full for now
                print(f"Slurm refused a job: {refusal}", file=sys.stderr)
                continue
            n_barren = 0 if cluster.scheduler_info["workers"] else n_barren + n_ended
            if n_barren > MOST_BARREN_ROUNDS * n_jobs:
                print("Jobs keep ending with no worker. See their slurm-*.out.", file=sys.stderr)
                os.kill(os.getpid(), signal.SIGTERM)
                return

    submit_jobs(cluster, n_jobs)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stopped.set()
        watcher.join()


def main() -> int:
    arguments = parse_arguments()
    folder = arguments.certificates.resolve()
    files = {
        f"tls_{role}_{kind}": str(folder / f"{role}.{suffix}")
        for role in ("scheduler", "worker", "client")
        for kind, suffix in (("cert", "pem"), ("key", "key"))
    }
    authority = str(folder / "ca.pem")
    with SLURMCluster(
        job_name="hawkesdask",
        queue=arguments.partition,
        account=arguments.account,
        cores=arguments.cores,
        processes=arguments.cores,
        memory=arguments.memory,
        walltime=arguments.walltime,
        log_directory=arguments.logs,
        interface=arguments.interface,
        security=Security(require_encryption=True, tls_ca_file=authority, **files),
        scheduler_options={"dashboard_address": f"127.0.0.1:{arguments.dashboard_port}"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        if arguments.print_script:
            print(cluster.job_script())
            return 0
        connection = [
            *("--scheduler", cluster.scheduler_address),
            *("--tls-ca-file", authority),
            *("--tls-cert", files["tls_client_cert"]),
            *("--tls-key", files["tls_client_key"]),
        ]
        with keeping_jobs(cluster, arguments.jobs):
            return run([*arguments.command, *connection])


if __name__ == "__main__":
    as_program(main)
