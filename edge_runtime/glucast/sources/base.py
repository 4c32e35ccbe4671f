"""What the receiver asks of a source of readings."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from glucast.errors import GlucastError

if TYPE_CHECKING:
    from glucast.logbook_events import Event


class SourceError(GlucastError):
    """A source cannot deliver. The message never holds a password or a token."""


class Sample(NamedTuple):
    """A reading as a source delivers it. Error codes and warm-up values never become one."""

    time_s: float
    """UTC: a server's own stamp, or this machine's clock less `age_s` for a sensor that has none."""
    glucose_mg_dl: float
    age_s: float | None = None
    """Its age on delivery by the source's own clock, which holds even when this machine's is wrong."""
    key: str | None = None
    """SESSION/MINUTE: names a sensor's record for good, where `time_s` may differ between deliveries."""
    stream: str = ""
    """Differs between uploaders, where the source can tell. One name may still cover several sensors."""
    withdrawn: bool = False
    """Its uploader has taken it back."""


class LogPage(NamedTuple):
    """All that happened from `since_s` on. An event that was told before and is not here is withdrawn."""

    events: Sequence[Event]
    since_s: float


class Sink(Protocol):
    """The receiver's side. Its methods return quickly, never raise, and may be called from any thread."""

    def deliver(self, samples: Sequence[Sample], bookmark: str | None = None) -> None:
        """Takes live or backfilled readings, in any order, repeats and all.

        A `bookmark` is stored in the same transaction, and comes back in `Resume` after a restart.
        """

    def report(self, problem: str | None) -> None:
        """Says why no readings are coming, for the log and the status page. None clears it."""

    def advise(self, sentences: Sequence[str]) -> None:
        """Says what the wearer should know, though readings come. It replaces what was said before."""

    def log(self, page: LogPage) -> None:
        """Takes a part of the logbook. Only a source that was asked for one, in `Resume`, calls it."""

    def report_logbook(self, problem: str | None) -> None:
        """Says why the logbook is not coming. None clears it."""


class Resume(NamedTuple):
    """Where the last run left off."""

    newest_time_s: float | None = None
    bookmark: str | None = None
    logbook_s: float | None = None
    """Up to when the receiver has the logbook, or None if it wants none."""


class Source(ABC):
    name: str
    """For logs and the status page, so free of secrets."""
    inputs: Sequence[str] = ()
    """Those of `Model.inputs` that it can give beside glucose."""

    @abstractmethod
    def fetch(self, sink: Sink, resume: Resume) -> None:
        """Delivers what there is now, and returns. Raises SourceError if it cannot."""

    @abstractmethod
    def follow(self, sink: Sink, resume: Resume, stop: threading.Event) -> None:
        """Delivers until `stop` is set, reporting each failure and trying again with back-off."""


class Recording(Source):
    """Readings of the past. It keeps its own time, which takes the place of the machine's, and it ends."""

    zone_known = True
    identity: str | None = None
    """Tells whether a run that was cut short was of these same readings."""

    @abstractmethod
    def now_s(self) -> float:
        """It never passes a reading that has yet to be delivered."""

    @abstractmethod
    def offset_s(self, time_s: float) -> int:
        """What to add to `time_s` to get the wearer's wall clock."""
