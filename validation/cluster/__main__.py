"""Run hawkesdask on real parts, over hosts that it makes as network namespaces and then removes.

python -m validation.cluster [dask] [slurm] [kubernetes] [--recording PATH | --nodes N]
"""

import argparse
import signal
import sys
from pathlib import Path

from validation.cluster import dask_hosts, kubernetes, slurm
from validation.cluster.hosts import Network, lacking

PARTS = {"dask": dask_hosts, "slurm": slurm, "kubernetes": kubernetes}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--recording", type=lambda text: Path(text).resolve())
    parser.add_argument("--nodes", type=int, default=3000)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if reason := lacking(dict.fromkeys(p for name in given.parts for p in PARTS[name].PROGRAMS)):
        return f"Nothing was checked. {reason}"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Network() as network:
        if "kubernetes" in given.parts:
            kubernetes.check(network)
        if needing := [name for name in ("dask", "slurm") if name in given.parts]:
            lab = dask_hosts.Lab(network, given.recording, given.nodes)
            for name in needing:
                PARTS[name].check(lab)
    return 0


if __name__ == "__main__":
    sys.exit(main())
