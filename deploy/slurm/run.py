"""Run one hawkesdask command on workers that Slurm starts, with TLS between all of them.

    python run.py --certificates certs --interface ib0 --jobs 8 -- infer rec.zarr -o net.zarr

The scheduler lives in this process. The certificates, the events and this Python environment
must be on a file system that every node shares.
"""

import argparse
import sys
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security

from hawkesdask.cli.main import run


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
    add("--partition")
    add("--account")
    add("--dashboard-port", type=int, default=8787, help="on 127.0.0.1 of this node")
    add("--print-script", action="store_true", help="show a worker's job script, and stop")
    add("command", nargs="*", help="what would follow `hawkesdask`")
    arguments = parser.parse_args()
    if not (arguments.command or arguments.print_script):
        parser.error("give a hawkesdask command after --")
    return arguments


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
        interface=arguments.interface,
        security=Security(require_encryption=True, tls_ca_file=authority, **files),
        scheduler_options={"dashboard_address": f"127.0.0.1:{arguments.dashboard_port}"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        if arguments.print_script:
            print(cluster.job_script())
            return 0
        # Unlike a fixed scale, this replaces a job that reaches its time limit.
        cluster.adapt(minimum_jobs=arguments.jobs, maximum_jobs=arguments.jobs)
        return run(
            [
                *arguments.command,
                *("--scheduler", cluster.scheduler_address),
                *("--tls-ca-file", authority),
                *("--tls-cert", files["tls_client_cert"]),
                *("--tls-key", files["tls_client_key"]),
            ]
        )


if __name__ == "__main__":
    sys.exit(main())
