"""A Nightscout site, through version 1 of its API."""

import math
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from glucast.sources.base import Resume, Sink
from glucast.sources.entry_server import EntryServer
from glucast.sources.polling import BACKFILL_S, FUTURE_S, PAGE_COUNT, PAGING_S, Entry, Page
from glucast.units import DAY_S

if TYPE_CHECKING:
    from glucast.sources.treatments import Treatments

_THINNED_S = 330
_FAST_PAIR_S = 200
_END_OF_TIME_S = 10**10


class Nightscout(EntryServer):
    kind = "nightscout"
    usual_scheme = "https"
    refusal_hint = "check the token, which needs the 'readable' role"
    # The secret gives full control of the site.
    token_replaces_secret = True
    inputs = ("carbs", "insulin")

    def fetch(self, sink: Sink, resume: Resume) -> None:
        super().fetch(sink, resume)
        if resume.logbook_s is not None:
            self._treatments(resume.logbook_s).poll(sink)

    def follow(self, sink: Sink, resume: Resume, stop: threading.Event) -> None:
        if resume.logbook_s is not None:
            work = self._treatments(resume.logbook_s).follow
            threading.Thread(
                target=work, args=(sink, self._poll_s, stop), name="logbook", daemon=True
            ).start()
        super().follow(sink, resume, stop)

    def _treatments(self, complete_s: float) -> "Treatments":
        # Loaded late, since most models need none.
        from glucast.sources.treatments import Treatments

        return Treatments(self._get, complete_s)

    def _beyond(self, crowded: Page) -> Page:
        if crowded.server_time_s is None:
            return crowded
        present = self._latest(PAGE_COUNT, before_s=crowded.server_time_s + FUTURE_S)
        # The receiver must see the future ones early, or it would take each for fresh when its time came.
        return Page(crowded.entries + present.entries, present.server_time_s)

    def history(self, complete_s: float | None) -> Page:
        """Pages back to a day before `complete_s`, as a phone that was offline uploads late."""
        give_up_s = time.monotonic() + PAGING_S
        page = self._latest(PAGE_COUNT)
        now_s = page.server_time_s or time.time()
        since_s = now_s - BACKFILL_S
        if complete_s is not None:
            since_s = max(since_s, min(complete_s, now_s) - DAY_S)
        entries: list[Entry] = []
        before_s = math.inf
        # A short page is not the end: a site may cap the count.
        while page.entries:
            wanted = [entry for entry in page.entries if entry.time_s >= since_s and entry.glucose_mg_dl]
            entries += _thinned(wanted, now_s - DAY_S)
            oldest_s = min(entry.time_s for entry in page.entries)
            # No progress means that the server ignores the filter.
            if not since_s < oldest_s < before_s or time.monotonic() > give_up_s:
                break
            before_s = min(oldest_s, now_s + FUTURE_S)
            page = self._latest(PAGE_COUNT, before_s)
        return Page(entries, page.server_time_s)

    def _latest(self, count: int, before_s: float = _END_OF_TIME_S) -> Page:
        # `entries/sgv.json` leaves out entries with no type. The date filter is always given, because
        # without one some versions answer this route from a cache that is hours old.
        return self._page("/api/v1/entries.json", {"count": count, "find[date][$lt]": round(before_s * 1000)})


def _thinned(entries: list[Entry], before_s: float) -> Iterator[Entry]:
    """A week of a 1-minute feed would cost several MB. Of its old entries, one in 5 minutes is kept."""
    kept_s = -math.inf
    for earlier, entry, later in zip([None, *entries], entries, [*entries[1:], None], strict=False):
        if not (
            earlier
            and later
            and earlier.stream == later.stream
            and earlier.is_valid & entry.is_valid & later.is_valid
            and later.time_s - earlier.time_s < _FAST_PAIR_S
            and later.time_s < min(kept_s + _THINNED_S, before_s)
        ):
            kept_s = entry.time_s
            yield entry
