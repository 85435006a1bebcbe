"""The definitions that need an outside system, checked by the tools' own parsers and schemas."""

import json
import os
import runpy
import shlex
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import jsonschema
import pytest
import typer
import yaml
from distributed.cli import dask_scheduler, dask_worker
from dockerfile_parse import DockerfileParser

from hawkesdask.cli.main import build_app

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def parse(command, arguments):
    """The options as a command's own parser reads them. Nothing is run."""
    return command.make_context("command", list(arguments)).params


def test_the_slurm_job_starts_workers_that_dask_understands(tmp_path, monkeypatch, capsys):
    pytest.importorskip("dask_jobqueue")
    subprocess.run([DEPLOY / "tls/make-certificates.sh", tmp_path / "certs"], check=True)
    options = "--interface lo --dashboard-port 0 --cores 4 --memory 8GiB --partition long"
    arguments = ["--certificates", str(tmp_path / "certs"), *options.split(), "--print-script"]
    monkeypatch.setattr(sys, "argv", ["run.py", *arguments])
    assert runpy.run_path(str(DEPLOY / "slurm/run.py"))["main"]() == 0

    script = capsys.readouterr().out
    for text in (script, (DEPLOY / "slurm/submit.sbatch").read_text()):
        subprocess.run(["bash", "-n"], input=text, text=True, check=True)
    assert {"#SBATCH -p long", "#SBATCH --cpus-per-task=4"} <= set(script.splitlines())
    worker = parse(dask_worker.main, shlex.split(script.strip().splitlines()[-1])[3:])
    assert worker["scheduler"].startswith("tls://127.0.0.1:")
    assert (worker["nthreads"], worker["n_workers"]) == (1, "4")
    assert Path(worker["tls_cert"]).name == "worker.pem"


def test_the_slurm_recipe_replaces_only_the_jobs_that_have_left_the_queue(tmp_path, monkeypatch):
    jobqueue = pytest.importorskip("dask_jobqueue")
    scripts = {
        "sbatch": 'echo >> submitted; id=$(($(wc -l < submitted))); touch "queue/$id"; echo $id',
        "squeue": "[ ! -e down ] && ls queue",
        "scancel": 'rm -f "queue/$1"',
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    os.mkdir("queue")
    recipe = runpy.run_path(str(DEPLOY / "slurm/run.py"))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        jobqueue.SLURMCluster(
            cores=2, processes=2, memory="2GiB", scheduler_options=local
        ) as slurm,
        recipe["keeping_jobs"](slurm, 1),
    ):
        assert recipe["replace_ended_jobs"](slurm, 1) == 0
        os.rename("queue/1", "down")
        assert recipe["replace_ended_jobs"](slurm, 1) == 0
        os.remove("down")
        assert recipe["replace_ended_jobs"](slurm, 1) == 1
        assert os.listdir("queue") == ["2"]
    assert os.listdir("queue") == []


@pytest.fixture
def manifests():
    return list(yaml.safe_load_all((DEPLOY / "kubernetes/job.yaml").read_text()))


def forbid_unknown_fields(schema):
    """Kubernetes drops a misspelt field in silence, so here it is an error."""
    if "properties" in schema and not schema.get("x-kubernetes-preserve-unknown-fields"):
        schema.setdefault("additionalProperties", False)
    for part in schema.get("properties", {}).values():
        forbid_unknown_fields(part)
    if "items" in schema:
        forbid_unknown_fields(schema["items"])


def test_the_kubernetes_job_meets_the_operators_schema(manifests):
    try:
        package = metadata.distribution("dask-kubernetes")
    except metadata.PackageNotFoundError:
        pytest.skip("dask-kubernetes is not installed")
    chart = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator"
    text = package.locate_file(f"{chart}/crds/daskjob.yaml").read_text()
    definition = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    (version,) = definition["versions"]
    schema = version["schema"]["openAPIV3Schema"]["properties"]["spec"]
    forbid_unknown_fields(schema)
    validator = jsonschema.Draft4Validator(schema)

    job = manifests[0]
    assert job["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert job["kind"] == definition["names"]["kind"]
    validator.validate(job["spec"])
    job["spec"]["job"]["spec"]["containers"][0]["imag"] = "misspelt"
    assert not validator.is_valid(job["spec"])


def test_the_kubernetes_pods_run_valid_commands_and_find_each_other(manifests):
    job, policy = manifests
    name = job["metadata"]["name"]
    cluster = job["spec"]["cluster"]["spec"]
    client, worker, scheduler = (
        part["spec"]["containers"][0]
        for part in (job["spec"]["job"], cluster["worker"], cluster["scheduler"])
    )
    assert job["spec"]["job"]["spec"]["restartPolicy"] == "Never"
    limit = parse(dask_worker.main, worker["args"][2:])["memory_limit"]
    assert limit == worker["resources"]["limits"]["memory"] + "B"
    assert parse(dask_scheduler.main, scheduler["args"][2:])["port"] is None
    command = typer.main.get_command(build_app()).commands[client["args"][1]]
    assert parse(command, client["args"][2:])["scheduler"] == f"tcp://{name}-scheduler:8786"
    assert cluster["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == name
    assert policy["spec"]["podSelector"]["matchLabels"] == {"dask.org/cluster-name": name}


def test_the_container_file_copies_and_installs_what_exists():
    with (DEPLOY / "Dockerfile").open("rb") as file:
        structure = DockerfileParser(fileobj=file).structure
    steps = [(step["instruction"], step["value"]) for step in structure]
    copied = [name for kind, value in steps if kind == "COPY" for name in value.split()[:-1]]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert all((ROOT / name).exists() for name in copied)
    assert {project["readme"], *project["license-files"], "hawkesdask"} <= set(copied)
    extras = dict(steps)["RUN"].partition("[")[2].partition("]")[0].split(",")
    assert set(extras) <= set(project["optional-dependencies"])
    assert json.loads(dict(steps)["CMD"])[0] in project["scripts"]
    assert dict(steps)["USER"] not in ("0", "root")
