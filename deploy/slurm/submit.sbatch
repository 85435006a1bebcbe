#!/bin/bash
#SBATCH --job-name=hawkesdask-client
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=12:00:00
#SBATCH --requeue
# The scheduler and the client as a job of their own. Started again, it resumes.
# Submit it from the checkout, with the Python environment active:
#   sbatch deploy/slurm/submit.sbatch --certificates certs --interface ib0 -- infer rec.zarr -o net.zarr
set -eu
exec python deploy/slurm/run.py "$@"
