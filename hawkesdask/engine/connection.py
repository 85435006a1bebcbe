"""Reach a cluster, or start a local one, on behalf of the command line."""

import json
import logging
import os
import ssl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from hawkesdask.errors import HawkesError, InputError

_LOOPBACK = "127.0.0.1"
# Ctrl-C reaches every process of the terminal. Workers leave it to the client, which stops them.
_IGNORE_INTERRUPT = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


@dataclass(frozen=True)
class Connection:
    """A number of local workers, or a scheduler and the files for TLS; with neither, threads."""

    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    #: The seconds to wait for a scheduler that is still starting; by default Dask's.
    wait: float | None = None

    def __post_init__(self) -> None:
        if (
            sum(each is not None for each in (self.workers, self.scheduler, self.scheduler_file))
            > 1
        ):
            raise InputError("Give only one of --workers, --scheduler and --scheduler-file.")
        if not (self.tls_ca_file or self.tls_cert or self.tls_key):
            return
        if not (self.scheduler or self.scheduler_file):
            raise InputError("The TLS options need --scheduler or --scheduler-file.")
        if not (self.tls_ca_file and self.tls_cert):
            raise InputError("TLS needs both --tls-ca-file and --tls-cert.")
        try:
            context = ssl.create_default_context(cafile=self.tls_ca_file)
            context.load_cert_chain(self.tls_cert, self.tls_key)
        except OSError as error:
            raise InputError(
                f"Cannot load the TLS files ({error.strerror}). --tls-ca-file, --tls-cert and "
                "--tls-key must be PEM files, and the key must be that of the certificate."
            ) from error

    @contextmanager
    def open(self) -> Iterator[Any]:
        """Give a connected client, or None for threads. A cluster started here ends on exit."""
        if not (self.workers or self.scheduler or self.scheduler_file):
            yield None
            return
        with ExitStack() as stack:
            # Distributed logs, at length, faults that it survives or that we report in one line.
            import_module("distributed")  # which sets up its handlers
            for handler in logging.getLogger("distributed").handlers:
                stack.callback(handler.setLevel, handler.level)
                handler.setLevel(logging.CRITICAL)
            yield stack.enter_context(self._start(stack) if self.workers else self._connect())

    @property
    def _patience(self) -> float:
        import dask
        from dask.utils import parse_timedelta

        usual = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        return self.wait or float(usual)

    def _start(self, stack: ExitStack) -> Any:
        from distributed import Client, LocalCluster

        assert self.workers is not None
        cluster = LocalCluster(
            n_workers=self.workers,
            threads_per_worker=1,
            memory_limit=1 / self.workers,  # a float is a share of the machine's memory
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            preload=[_IGNORE_INTERRUPT],
            silence_logs=logging.CRITICAL,
        )
        return Client(stack.enter_context(cluster), set_as_default=False)

    def _connect(self) -> Any:
        from distributed import Client, Security

        address = self.scheduler or self._address_in_file()
        security = None
        if self.tls_cert:
            address = address if "://" in address else f"tls://{address}"
            if not address.startswith(("tls://", "wss://")):
                raise InputError(f"{address} is not encrypted. With TLS, give a tls:// address.")
            security = Security(
                tls_ca_file=self.tls_ca_file,
                tls_client_cert=self.tls_cert,
                tls_client_key=self.tls_key,
                require_encryption=True,
            )
        try:
            return Client(address, security=security, set_as_default=False, timeout=self._patience)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            cure = "Check the address, and that the scheduler is running, or --wait longer."
            if address.startswith("tls://"):
                cure += " It accepts only a --tls-cert signed by the authority in --tls-ca-file."
            raise HawkesError(
                f"Cannot connect to the scheduler at {address}: {str(error).rstrip('.')}. {cure}"
            ) from error

    def _address_in_file(self) -> str:
        """Wait a while for the file, as the scheduler may be starting in the same batch job."""
        path = Path(os.path.expanduser(str(self.scheduler_file)))
        deadline = time.monotonic() + self._patience
        while time.monotonic() < deadline:
            with suppress(OSError, ValueError, KeyError, TypeError):
                return str(json.loads(path.read_text())["address"])
            time.sleep(0.1)
        raise InputError(
            f"{path} does not name a scheduler. Give the file that "
            "`dask scheduler --scheduler-file FILE` writes."
        )
