"""Connections to Dask, which is an optional extra."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from shutil import which
from types import ModuleType
from typing import Any

from rtsource._version import __version__
from rtsource.core.errors import ConfigError, MissingDependencyError

_CONNECT_S = 10
_SLURM_DEFAULTS = {"cores": 1, "processes": 1, "memory": "6GB"}


@contextmanager
def scheduler_client(address: str) -> Iterator[Any]:
    """Yield a client of a running scheduler, whose workers all have this version of rtsource."""
    distributed = _extra("distributed")
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with 'dask scheduler', "
            "and give the address that it prints."
        ) from error
    with client:
        if not client.nthreads():
            raise ConfigError(f"{address} has no workers. Start them with 'dask worker {address}'.")
        # Even a worker without rtsource can answer this.
        for worker, found in client.run(_version_probe()).items():
            if found != __version__:
                raise ConfigError(
                    f"The worker {worker} has rtsource {found}, and this machine has "
                    f"{__version__}. Install the same version everywhere."
                )
        yield client


@contextmanager
def slurm_client(partition: str, n_jobs: int, folder: Path) -> Iterator[Any]:
    """Yield a client of Slurm jobs with one worker each, which are cancelled afterwards.

    Dask's own ``jobqueue.slurm`` config sets the rest. Whoever reaches a scheduler can run code as
    its user, so this one demands TLS certificates, which are made for the run and kept in
    ``folder``.
    """
    jobqueue = _extra("dask_jobqueue")
    config = _extra("dask").config
    if not which("sbatch"):
        raise ConfigError("There is no sbatch here. Run this on the cluster's login node.")
    logging.getLogger("distributed").setLevel(logging.WARNING)  # or it buries the progress
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    resources = {
        key: config.get(f"jobqueue.slurm.{key}") or default
        for key, default in _SLURM_DEFAULTS.items()
    }
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        jobqueue.SLURMCluster(
            queue=partition,
            security=True,
            shared_temp_directory=str(folder),
            log_directory=str(folder),
            scheduler_options=scheduler | config.get("jobqueue.slurm.scheduler-options"),
            **resources,
        ) as cluster,
        _extra("distributed").Client(cluster, set_as_default=False) as client,
    ):
        # Unlike a fixed number, this replaces the jobs that reach their wall time.
        cluster.adapt(minimum_jobs=1, maximum_jobs=n_jobs)
        yield client


def is_lost_worker(error: BaseException) -> bool:
    """Return whether Dask gave up on a task because its workers died, without loading Dask."""
    return type(error).__name__ == "KilledWorker"


def _version_probe() -> Any:
    """Return a function that Dask sends as its code, because it is defined within this one."""

    def installed_version() -> str:
        from importlib import metadata

        try:
            return metadata.version("rtsource")
        except metadata.PackageNotFoundError:
            return "not installed"

    return installed_version


def _extra(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise MissingDependencyError(
            'Dask is not installed. In rtsource\'s folder, run: pip install ".[cluster]"'
        ) from error
