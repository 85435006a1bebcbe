"""Waiting for a bucket that was there and has gone away."""

import time
import warnings
from typing import Any

from hawkesdask.errors import HawkesWarning

_PATIENCE = "5 minutes"
# A request is tried again after this share of the outage so far, within these seconds.
_BACKOFF = 0.2
_PAUSES = (0.2, 5.0)
# An outage is told of once it has lasted so many seconds.
_NOTICED = 3.0
_BUSY = (429, 500, 502, 503, 504)
# By endpoint that has answered this process: its outage, if it has one now.
_outages: dict[str, "_Outage | None"] = {}


class _Outage:
    def __init__(self) -> None:
        import dask
        from dask.utils import parse_timedelta

        self.patience = float(parse_timedelta(dask.config.get("hawkesdask.patience", _PATIENCE)))
        self.began = self.latest = time.monotonic()
        self.is_told = False


class PatientSession:
    """A session for s3fs whose requests outlast an outage. It holds nothing, so it can be sent."""

    def __repr__(self) -> str:
        """fsspec tells file systems apart by their arguments' text."""
        return type(self).__name__

    def create_client(self, *arguments: Any, **options: Any) -> Any:
        from aiobotocore.session import AioSession
        from fsspec.config import conf

        session = AioSession(profile=conf.get("s3", {}).get("profile"))
        session.get_component("event_emitter").register_first("needs-retry.s3", _pause)
        return session.create_client(*arguments, **options)


def _pause(response: Any, endpoint: Any, **_: Any) -> float | None:
    """The seconds after which botocore should try again, or None to leave it to its own rule.

    An endpoint that has never answered is more likely misspelt than away, and is not waited for.
    """
    host, now = endpoint.host, time.monotonic()
    if response is not None and response[0].status_code not in _BUSY:
        _outages[host] = None
        return None
    if host not in _outages:
        return None
    outage = _outages[host]
    if outage is None or now - outage.latest > max(outage.patience, 60):
        outage = _outages[host] = _Outage()
    outage.latest, lasted = now, now - outage.began
    if lasted >= outage.patience:
        return None
    if lasted > _NOTICED and not outage.is_told:
        outage.is_told = True
        warnings.warn(
            f"The bucket at {host} does not answer. The run waits up to {outage.patience:g} s "
            "for it, and goes on when it is back.",
            HawkesWarning,
            stacklevel=1,
        )
    return min(max(_BACKOFF * lasted, _PAUSES[0]), _PAUSES[1])
