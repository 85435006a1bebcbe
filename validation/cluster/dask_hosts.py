"""A scheduler and two workers on hosts of their own, with TLS, private disks and a bucket."""

import json
import signal
import time

from validation.cluster.bucket import PYTHON, Bucket
from validation.cluster.hosts import family, kill, output_of, wait_for

PROGRAMS = ("weed", "openssl")
PROBE = (PYTHON, "-m", "validation.cluster.probe")
STORE = "s3://lab/events.zarr"
# Longer than a client waits unless it is told to.
_SLOW_START = 35
_OUTAGE = 20


class Lab:
    """A bucket, certificates, and a head node with a recording and its store on its own disk."""

    def __init__(self, network, recording, n_nodes):
        self.network, self.bucket = network, Bucket(network.add("bucket"))
        self.head, self.disk = network.add("head"), network.disk
        self.certificates = network.root / "certificates"
        self.head.run("deploy/tls/make-certificates.sh", self.certificates)
        self.recording = recording or self.disk / "spikes.parquet"
        if recording is None:
            self.head.run(*PROBE, "make", self.recording, n_nodes)
        self.head.run("hawkesdask", "convert", self.recording, self.disk / "events.zarr")
        self.head.run("hawkesdask", "infer", *self.local("events"), "-o", *self.local("net"))

    def local(self, *names):
        return [self.disk / f"{name}.zarr" for name in names]

    def confirm(self, what, local, url):
        self.head.run(*PROBE, "same", *self.local(local), url)
        print(f"{what}: equal to that on threads", flush=True)


def timed(process):
    lines = output_of(process).splitlines()
    return json.loads(next(line for line in lines if line.startswith("{")))


def cpu_of(processes):
    return sum(sum(each.cpu_times()[:2]) for process in processes for each in family(process))


def says(process, text):
    def has_said():
        if text not in (log := process.log.read_text()) and process.poll() is not None:
            raise RuntimeError(f"It ended before it said {text!r}:\n{log[-2000:]}")
        return text in log

    wait_for(repr(text), has_said, 600)


def check(lab):
    head, certificates, file = lab.head, lab.certificates, lab.network.root / "scheduler.json"
    hosts = [lab.network.add(name) for name in ("first", "second")]
    cluster = [f"--scheduler=tls://{head.address}:8786", f"--tls-ca-file={certificates}/ca.pem"]
    cluster += [f"--tls-cert={certificates}/client.pem", f"--tls-key={certificates}/client.key"]

    def command(name, *arguments):
        return head.start("hawkesdask", name, *arguments, *cluster)

    def workers():
        script = "deploy/tls/worker.sh", certificates, file, "--memory-limit=3GiB"
        started = [host.start(*script, LISTEN_HOST=host.address) for host in hosts]
        for each in started:
            says(each, "Registered to")
        return started

    converting = command("convert", lab.recording, STORE, "--wait=600")
    time.sleep(_SLOW_START)
    scheduler = head.start("deploy/tls/scheduler.sh", certificates, file, LISTEN_HOST=head.address)
    running = workers()
    output_of(converting)
    lab.confirm(f"convert, whose scheduler came {_SLOW_START} s late", "events", STORE)

    part = "--query=node < 200"
    for name, options in (("fit", [part]), ("calibrate", [part, "--rounds=2"])):
        head.run("hawkesdask", name, *lab.local("events"), "-o", *lab.local(name), *options)
        arguments = name, STORE, "-o", f"s3://lab/{name}.zarr", *options
        if name == "calibrate":
            says(stopped := command(*arguments), "rounds: 1/2")
            stopped.send_signal(signal.SIGTERM)
            stopped.wait()
        said = output_of(command(*arguments))
        assert name == "fit" or "from an earlier run" in said, said
        lab.confirm(name + ", stopped and resumed" * (name != "fit"), name, f"s3://lab/{name}.zarr")

    # Workers that have fetched nothing of this copy, and have loaded their loops.
    head.run(
        "hawkesdask", "convert", *lab.local("events"), "s3://lab/cold.zarr", "--intervals=0:599"
    )
    head.run("hawkesdask", "convert", "s3://lab/cold.zarr", *lab.local("cold"))
    on_threads = timed(head.start(*PROBE, "timed", *lab.local("cold", "cold-net")))
    run = head.start(*PROBE, "timed", "s3://lab/cold.zarr", "s3://lab/cold-net.zarr", *cluster)
    says(run, "ready")
    cpu, sent = cpu_of([scheduler, *running]), lab.bucket.host.bytes_sent()
    found = timed(run)
    cpu = found["cpu"] + cpu_of([scheduler, *running]) - cpu
    sent = lab.bucket.host.bytes_sent() - sent
    lab.confirm("infer", "cold-net", "s3://lab/cold-net.zarr")
    print(
        f"  {cpu:.1f} s of CPU, {cpu / on_threads['cpu']:.2f} times that on threads; the client "
        f"{found['cpu'] / cpu:.0%}. The bucket sent {sent / found['store']:.2f} times the store of "
        f"{found['store'] / 1e6:.0f} MB, and the plan said {found['planned'] / found['store']:.2f}",
        flush=True,
    )

    hosts[1].throttle("40mbit")
    says(run := command("infer", STORE, "-o", "s3://lab/net.zarr"), "screen: 0/")
    lab.bucket.stop()
    time.sleep(_OUTAGE)
    lab.bucket.start()
    says(run, "correlograms: 0/")
    hosts[0].link("down")
    assert "does not answer" in output_of(run)
    lab.confirm(
        "infer, with a restarted bucket, a slow host and a cut link", "net", "s3://lab/net.zarr"
    )
    head.run("hawkesdask", "report", "s3://lab/net.zarr", "-o", lab.disk / "report.html")
    assert "edges among" in (head.folder / "report.html").read_text()
    print("report: written from the bucket", flush=True)
    for each in (*running, scheduler):
        kill(each)
