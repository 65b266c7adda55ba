#!/bin/sh
# Starts a Dask cluster on loopback that outlives a close, for `thiele close --scheduler`. Ctrl-C stops it.
#
#     sh deploy/dask-cluster.sh [WORKERS [PORT [DASHBOARD_PORT]]]
#
# Run it where Thiele is installed and `dask` is on the PATH. docs/running.md covers several machines.
set -eu
address="tcp://127.0.0.1:${2:-8786}"

dask scheduler --host "$address" --dashboard-address "127.0.0.1:${3:-8787}" &
scheduler=$!
dask worker "$address" --nworkers "${1:-2}" --nthreads 1 --host 127.0.0.1 --dashboard-address 127.0.0.1:0 &
workers=$!

trap 'kill "$workers" 2>/dev/null || true; wait "$workers" || true; kill "$scheduler" 2>/dev/null || true; wait' EXIT
trap 'exit 0' INT TERM
echo "thiele close CLOSE.yaml --out DIR --scheduler $address"
wait "$scheduler"
