"""Asks each service for the priority that gets through a phone's quiet hours, by Apprise's URL arguments."""

from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import parse_qsl


class Priority(NamedTuple):
    argument: str
    choices: tuple[str, ...]
    """The first that this Apprise knows is used. They are spelt as it writes them back."""
    higher: tuple[str, ...] = ()
    """Those that a URL keeps."""


# The highest that sounds once. One that rings until it is acknowledged would outlast a snooze.
# Opsgenie and Jira are left out: Apprise sends its "emergency" to them as P5, their lowest.
_BY_SCHEMES = {
    "ntfy ntfys": Priority("priority", ("max",)),
    "pover lauther": Priority("priority", ("high",), higher=("emergency",)),
    "gotify gotifys join prowl psafer psafers": Priority("priority", ("emergency",)),
    "bark barks opush": Priority("level", ("critical", "timeSensitive")),
    "pushward": Priority("level", ("critical",)),
    "fcm": Priority("priority", ("high",), higher=("max",)),
    "anypush exotel firehydrant gorush gorushs ilert smseagle smseagles": Priority("priority", ("high",)),
    "lametric lametrics youlmk": Priority("priority", ("critical",)),
    "pinglet pinglets": Priority("priority", ("urgent",)),
    "simplepush spush": Priority("priority", ("5",)),
    "signalgrid": Priority("critical", ("yes",)),
    "notifyapp": Priority("urgent", ("yes",)),
    "trigv trigvs": Priority("urgency", ("time_sensitive",)),
    "opsimate opsimates pagerduty": Priority("severity", ("critical",)),
    "pagertree": Priority("urgency", ("critical",)),
    "squadcast": Priority("priority", ("P1",)),
}
PRIORITIES = {scheme: priority for schemes, priority in _BY_SCHEMES.items() for scheme in schemes.split()}


def at_high_priority(url: str, open_url: Callable[[str], Any]) -> Any | None:
    """What `open_url` makes of the URL with its priority raised. None if there is nothing to raise it to."""
    # Apprise takes many spellings of a service and of a priority, and writes back one.
    written = open_url(url)[0].url()
    place, arguments = _parts(written)
    if not (priority := PRIORITIES.get(place.partition(":")[0])):
        return None
    given = arguments.pop(priority.argument, None)
    for choice in priority.choices:
        if given in (choice, *priority.higher):
            return None
        # The user's own spelling comes first, since Apprise does not write every argument back.
        for base in url.strip(), written:
            # Of two values, the later one counts.
            raised = open_url(f"{base}{'&' if '?' in base else '?'}{priority.argument}={choice}")
            if len(raised) == 1 and _parts(raised[0].url()) == (
                place,
                arguments | {priority.argument: choice},
            ):
                return raised
    return None


def _parts(url: str) -> tuple[str, dict[str, str]]:
    place, _, query = url.partition("?")
    return place, dict(parse_qsl(query))
