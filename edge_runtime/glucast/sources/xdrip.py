"""The web server of xDrip+ and of Juggluco, on the wearer's phone."""

import math

from glucast.sources.base import SourceError
from glucast.sources.entry_server import EntryServer
from glucast.sources.polling import Page, number

_MAX_COUNT = 1000


class XDrip(EntryServer):
    kind = "xdrip"
    usual_scheme = "http"
    usual_http_port = 17580
    refusal_hint = "api_secret must be the app's web service secret, and be left out if the app has none"

    def _beyond(self, crowded: Page) -> Page:
        return self._latest(_MAX_COUNT)

    def history(self, complete_s: float | None) -> Page:
        return self._latest(_MAX_COUNT)

    def _latest(self, count: int) -> Page:
        # Without `interval`, Juggluco picks one reading in five, and other ones at each poll.
        # Without `all_data`, both apps stop at the start of the present sensor.
        page = self._page("/sgv.json", {"count": count, "interval": 50, "brief_mode": "Y", "all_data": "Y"})
        return page if page.server_time_s else Page(page.entries, self._phone_time_s())

    def _phone_time_s(self) -> float | None:
        """Juggluco sends no Date header, but tells the time to Pebble watches."""
        try:
            now_s = number(self._get("/pebble", {"count": 1}).json()["status"][0]["now"]) / 1000
        except (LookupError, SourceError, TypeError):
            return None
        return now_s if math.isfinite(now_s) else None
