"""How long we wait for other machines, and what we say meanwhile."""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hep_pileup._errors import UsageError, without_secrets

VARIABLE = "HEP_PILEUP_TIMEOUT"
_SECONDS = 60
# The share of that time after which the user is told.
_QUIET_SHARE = 1 / 12
_said_at = -math.inf


def patience() -> float:
    """The seconds for which a server may stay silent."""
    text = os.environ.get(VARIABLE, "").strip()
    try:
        seconds = float(text or _SECONDS)
    except ValueError:
        seconds = 0
    if not 0 < seconds <= 1e6:
        raise UsageError(f"{VARIABLE} must be a number of seconds up to 1e6, not {text!r}.")
    return seconds


def quiet_time() -> float:
    return _QUIET_SHARE * patience()


def announce(what: str, limit: str) -> None:
    """Say what we wait for, but not again and again when many things are slow."""
    import logging  # A local fill starts faster without.

    global _said_at
    if time.monotonic() - _said_at > patience() / 2:
        _said_at = time.monotonic()
        logging.getLogger("hep_pileup").warning(without_secrets(f"waiting for {what} ({limit})"))


@contextmanager
def waiting_for(url: str) -> Iterator[None]:
    """Announce `url` if the block takes long."""
    limit = f"giving up after {patience():g} s without an answer"
    timer = threading.Timer(quiet_time(), announce, [url, limit])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
