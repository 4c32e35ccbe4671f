"""Who is to be told of which alarms, and how soon."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from glucast.receiver.levels import FAMILY, LOWS, NO_DATA


@dataclass(frozen=True)
class Recipient:
    """It has a `url` or a `command`. Either may hold a secret."""

    url: str | None = field(default=None, repr=False)
    command: str | None = field(default=None, repr=False)
    alarms: frozenset[str] = frozenset(FAMILY)
    """A level here brings the worse ones of its family with it."""
    delay_minutes: float = 0
    all_clear: bool = True
    label: str = field(default="", compare=False)
    """How the log and errors speak of it."""


def unheard(recipients: Sequence[Recipient]) -> str | None:
    """A sentence, if an alarm that must never be silent would at first reach nobody."""
    if not recipients:
        return "No command or URL is set, so alarms are only shown, unless the page's sound is on."
    heard = {level for each in recipients if not each.delay_minutes for level in each.alarms}
    needs = {"a low": LOWS[:2], "an urgent low": LOWS, "lost data": [NO_DATA]}
    missing = [name for name, levels in needs.items() if heard.isdisjoint(levels)]
    return f"No command or URL is set to sound {' or '.join(missing)} at once." if missing else None
