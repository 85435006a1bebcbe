#!/bin/sh
# Start workers that speak only TLS. Further arguments, such as --nworkers 16, go to `dask worker`.
# They listen on LISTEN_HOST, which is this machine alone unless set.
set -eu
certificates=${1:?usage: [LISTEN_HOST=ADDRESS] worker.sh CERTIFICATES SCHEDULER_FILE [OPTION...]}
scheduler_file=${2:?give the file that scheduler.sh wrote}
shift 2

export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
exec dask worker --protocol tls --host "${LISTEN_HOST:-127.0.0.1}" --nthreads 1 \
    --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$scheduler_file" \
    --tls-ca-file "$certificates/ca.pem" \
    --tls-cert "$certificates/worker.pem" --tls-key "$certificates/worker.key" "$@"
