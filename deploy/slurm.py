"""Runs a close on Dask workers that SLURM starts. Other arguments go to `thiele close`.

    python deploy/slurm.py --jobs 4 --cores 16 --memory 32GB --queue batch CLOSE.yaml --out DIR

The nodes must see this Python environment, the working folder and DIR under the same paths.
"""

import argparse
import signal
import sys

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client
from distributed.security import Security

from thiele.flows.command import main as thiele


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--jobs", type=int, default=1, help="how many to submit")
    parser.add_argument("--cores", type=int, default=8, help="of a job, which runs a worker on each")
    parser.add_argument("--memory", default="16GB", help="of a job")
    parser.add_argument("--walltime", default="01:00:00", help="of a job")
    parser.add_argument("--queue", help="SLURM's partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network between this machine and the nodes, such as ib0")
    parser.add_argument("--wait", type=int, default=3600, help="seconds for the first job to start")
    parser.add_argument("--show-job", action="store_true", help="print a job's script, and submit nothing")
    return parser


def _security() -> Security:
    """Nodes are shared, so TLS is always on: as Dask is configured, or with a key made for this close."""
    if (configured := Security()).require_encryption:
        return configured
    made = Security.temporary()
    client = {
        "ca-file": made.tls_ca_file,
        "client": {"cert": made.tls_client_cert, "key": made.tls_client_key},
    }
    dask.config.set({"distributed.comm.require-encryption": True})
    dask.config.update(dask.config.config, {"distributed": {"comm": {"tls": client}}})
    return made


def main() -> int:
    options, close = _parser().parse_known_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # cancel the jobs, as on Ctrl-C
    with SLURMCluster(
        job_name="thiele",
        cores=options.cores,
        processes=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        security=_security(),
        shared_temp_directory=".",  # holds the key while the close runs, for its user alone
        log_directory="slurm-logs",
        worker_extra_args=["--no-dashboard", "--preload", "thiele.flows.preload"],
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if options.show_job:
            print(cluster.job_script())
            return 0
        cluster.scale(jobs=options.jobs)
        print("Waiting for SLURM to start a job. The jobs' logs are in slurm-logs.", flush=True)
        with Client(cluster, set_as_default=False) as client:
            try:
                client.wait_for_workers(1, timeout=options.wait)
            except TimeoutError:
                print(f"No worker came in {options.wait} seconds. See squeue and the logs.", file=sys.stderr)
                return 1
        return thiele(["close", *close, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    sys.exit(main())
