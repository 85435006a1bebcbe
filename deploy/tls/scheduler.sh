#!/bin/sh
# Start a scheduler that speaks only TLS. Further arguments go to `dask scheduler`.
# It listens on LISTEN_HOST, which is this machine alone unless set. The dashboard always stays local.
set -eu
certificates=${1:?usage: [LISTEN_HOST=ADDRESS] scheduler.sh CERTIFICATES SCHEDULER_FILE [OPTION...]}
scheduler_file=${2:?give the file in which to write the address of the scheduler}
shift 2

export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
exec dask scheduler --protocol tls --host "${LISTEN_HOST:-127.0.0.1}" --port "${LISTEN_PORT:-8786}" \
    --dashboard-address "127.0.0.1:${DASHBOARD_PORT:-8787}" --scheduler-file "$scheduler_file" \
    --tls-ca-file "$certificates/ca.pem" \
    --tls-cert "$certificates/scheduler.pem" --tls-key "$certificates/scheduler.key" "$@"
