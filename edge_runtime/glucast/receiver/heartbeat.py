"""Calls an address while alarms are being judged, so that a service elsewhere can notice when that stops."""

import math
import threading
import time

from glucast.sources.base import SourceError
from glucast.sources.web import request


class Heartbeat:
    """Its thread has no timer of its own, so it falls silent with the loop that calls `beat`."""

    def __init__(self, url: str, every_s: float) -> None:
        self.problem: str | None = None
        self._url, self._every_s = url, every_s
        self._called_s = -math.inf
        self._thread = threading.Thread()

    def beat(self) -> None:
        """Call it from the loop that judges alarms, and nowhere else. It never waits."""
        if time.monotonic() - self._called_s >= self._every_s and not self._thread.is_alive():
            self._called_s = time.monotonic()
            self._thread = threading.Thread(target=self._call, name="heartbeat", daemon=True)
            self._thread.start()

    def _call(self) -> None:
        try:
            status = request(self._url, {"Accept": "*/*"}).status
            cause = None if 200 <= status < 300 else f"the server answered HTTP {status}"
        except Exception as error:
            # Another's error text may quote the address, which is a secret.
            cause = str(error) if isinstance(error, SourceError) else type(error).__name__
        self.problem = cause and f"The heartbeat did not get through: {cause.rstrip('?')}. Alarms go on."
