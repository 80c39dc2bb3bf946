"""Reach a Dask cluster or start one, and check a client that the user brought."""

from __future__ import annotations

import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fastdsm.cores import available_cores
from fastdsm.errors import ClusterError, InputError
from fastdsm.model import checks

TIMEOUT_KEY, DEFAULT_TIMEOUT = "fastdsm.timeout", 30.0
_SECONDS = checks.Range("a number of seconds above 0, at most a day", 1e-3, 86_400.0)
_LOOPBACK = "127.0.0.1"
# Dask's servers always open an HTTP port. With no routes, it serves nothing.
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connect(
    scheduler: str | None = None,
    workers: int | None = None,
    *,
    security: Any = None,
    timeout: float | None = None,
) -> Iterator[Any]:
    """Yield a Dask client, and close it and any cluster that was started for it.

    Args:
        scheduler: The address of a running scheduler, such as ``"tls://10.0.0.5:8786"``.
        workers: Or the number of worker processes to start here. They share this machine's cores,
            listen on loopback only and have no dashboard.
        security: A ``distributed.Security``. By default, TLS settings come from Dask's own.
        timeout: Seconds to wait for a scheduler that does not answer, or for a worker when none is
            left, here and in the solves inside the block. By default the Dask setting
            ``fastdsm.timeout``, or 30.

    Raises:
        InputError: An argument is wrong, or Dask is not installed.
        ClusterError: The scheduler cannot be reached.
    """
    if (scheduler is None) == (workers is None):
        raise InputError(
            "give either scheduler, the address of a running cluster, or workers, the number of "
            "processes to start on this machine."
        )
    distributed = require_dask()
    import dask

    seconds = patience() if timeout is None else checks.number(timeout, "timeout", _SECONDS)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({TIMEOUT_KEY: seconds}))
        if scheduler is not None:
            client = _remote_client(scheduler, security, seconds)
        else:
            count = checks.count(workers, "workers")
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            with _sheltered_from_ctrl_c():
                cluster = stack.enter_context(_local_cluster(count, security))
            client = distributed.Client(cluster, set_as_default=False, direct_to_workers=True)
        stack.callback(_close, client)
        yield client


def require_dask() -> Any:
    """Return the module ``distributed``, or say how to get it."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            f"a cluster needs Dask, which cannot be imported ({error}). "
            'Install it with: pip install "fastdsm[dask]"'
        ) from None
    return distributed


def patience() -> float:
    """Return the seconds that a scheduler may be silent, or a cluster without workers."""
    import dask

    given = dask.config.get(TIMEOUT_KEY, DEFAULT_TIMEOUT)
    return checks.number(given, f"the Dask setting {TIMEOUT_KEY}", _SECONDS)


def check_client(client: object) -> None:
    if not isinstance(client, require_dask().Client):
        raise InputError(
            f"client is a {type(client).__name__}; give a distributed.Client, such as the one "
            "that 'with fastdsm.cluster.connect(...) as client:' yields."
        )
    if client.status == "closed":
        raise ClusterError("The Dask client is closed. Connect again.")
    if client.asynchronous:
        raise InputError("client is asynchronous; give one made with asynchronous=False.")


def _close(client: Any) -> None:
    """A client that has lost its scheduler logs tracebacks as it closes, which hide the error."""
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        client.close()
    finally:
        log.setLevel(level)


def _remote_client(address: object, security: Any, seconds: float) -> Any:
    import distributed
    from distributed.comm import addressing

    example = "give an address such as tcp://10.0.0.5:8786."
    if not isinstance(address, str):
        raise InputError(f"scheduler is a {type(address).__name__}; {example}")
    try:
        if not all(addressing.get_address_host_port(address)):
            raise ValueError("it needs a host and a port")
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"scheduler is {address!r} ({error}); {example}") from None
    try:
        return distributed.Client(address, timeout=seconds, security=security, set_as_default=False)
    except OSError as error:
        raise ClusterError(
            f"No Dask scheduler answered at {address} within {seconds:g} s "
            f"({error.__cause__ or error}). Check the address, that the scheduler runs, and its "
            "TLS settings."
        ) from error
    except (TypeError, RuntimeError) as error:  # How Dask refuses TLS settings that do not fit.
        raise InputError(
            f"scheduler {address} cannot be used with these security settings ({error}). "
            "A tls:// address needs a CA file, a certificate and a key; see docs/cluster.md."
        ) from error


@contextmanager
def _sheltered_from_ctrl_c() -> Iterator[None]:
    """Put Ctrl-C off until the block ends, and keep it from the processes that the block starts.

    A terminal signals every process of a job, and each worker would die with a traceback. Threads
    and their children inherit the blocked signal; ``connect`` then stops the workers in order.
    """
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, signal.SIG_DFL if handler is None else handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _local_cluster(workers: int, security: Any) -> Any:
    import distributed

    any_port = f"{_LOOPBACK}:0"
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=max(available_cores() // workers, 1),
        processes=True,
        host=_LOOPBACK,
        scheduler_port=0,
        security=security,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": any_port},
        memory_limit=0,  # Dask cannot spill an actor, so a limit could only kill a worker early.
        silence_logs=logging.CRITICAL,
    )
