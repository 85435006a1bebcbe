"""A real API server with the operator's definitions must accept deploy/kubernetes. No pod runs."""

import json
import secrets
from importlib import metadata

import yaml

from validation.cluster.hosts import CHECKOUT, wait_for

PROGRAMS = ("etcd", "kube-apiserver", "kubectl", "openssl")
_DEFINITIONS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def check(network):
    host, disk, token = network.add("kubernetes"), network.disk, secrets.token_hex(16)
    (host.folder / "tokens.csv").write_text(f"{token},check,1,system:masters\n")
    host.run("openssl", "genrsa", "-out", disk / "accounts.key", 2048)
    host.start("etcd", f"--data-dir={disk}/etcd")
    host.start(
        *("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", f"--cert-dir={disk}/tls"),
        *("--bind-address=127.0.0.1", f"--advertise-address={host.address}"),
        *(f"--token-auth-file={disk}/tokens.csv", "--service-cluster-ip-range=10.78.0.0/24"),
        *(f"--service-account-{kind}-file={disk}/accounts.key" for kind in ("key", "signing-key")),
        *("--service-account-issuer=check", "--disable-admission-plugins=ServiceAccount"),
    )
    kubectl = ["kubectl", "--server=https://127.0.0.1:6443", f"--token={token}"]
    kubectl += [f"--certificate-authority={disk}/tls/apiserver.crt", "--tls-server-name=kubernetes"]
    wait_for("the API server", lambda: host.succeeds(*kubectl, "get", "namespace", "default"))
    host.run(
        *kubectl, "create", "-f", metadata.distribution("dask-kubernetes").locate_file(_DEFINITIONS)
    )
    host.run(*kubectl, "wait", "--for=condition=established", "crd", "--all", "--timeout=60s")
    apply, text = (
        [*kubectl, "apply", "--validate=strict", "-f"],
        (CHECKOUT / "deploy/kubernetes/job.yaml").read_text(),
    )
    host.run(*apply, "deploy/kubernetes/job.yaml")
    (host.folder / "wrong.yaml").write_text(text.replace("replicas:", "replikas:"))
    assert not host.succeeds(*apply, disk / "wrong.yaml"), "a misspelt field was accepted"

    # The operator would make these of the job, and the server checks them more closely.
    job = next(yaml.safe_load_all(text))["spec"]
    cluster = job["cluster"]["spec"]
    parts = [
        ("Pod", each["spec"]) for each in (job["job"], cluster["worker"], cluster["scheduler"])
    ]
    for number, (kind, spec) in enumerate([*parts, ("Service", cluster["scheduler"]["service"])]):
        made = {"apiVersion": "v1", "kind": kind, "metadata": {"name": f"part{number}"}}
        (host.folder / "part.json").write_text(json.dumps(made | {"spec": spec}))
        host.run(*apply, disk / "part.json")
    print("Kubernetes: accepts the job, its policy, its pods and its service", flush=True)
