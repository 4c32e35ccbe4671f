"""A replay as text."""

import textwrap

from glucast.cli.options import format_table
from glucast_train.replay.sentences import Sentences, Table
from glucast_train.report.numbers import UNKNOWN

_MAX_LISTED = 5
_COLUMNS = 100


def to_text(say: Sentences) -> str:
    summary = say.summary
    blocks = [
        [_wrapped(f"{say.headline()}."), _wrapped(say.scope()), *map(_bullet, say.cautions())],
        [_table("Settings", say.settings_table())],
        [_table("Separate alarms", say.alarm_table("alarms"))],
        [_table("Sounds, with repeats", say.alarm_table("soundings"))],
        [say.nights(), "An alarm that worsens counts at each level, but once in 'Any alarm'."],
    ]
    if summary.lows:
        blocks.append([f"A low is a reading {say.low_limit()}.", _table("Your lows", say.lead_table())])
    if unwarned := [low for low in summary.worst_first() if low.why_unwarned]:
        lines = [f"{say.when(low.start_s)}, lowest {say.lowest(low)}. {say.warning(low)}" for low in unwarned]
        if len(lines) > _MAX_LISTED:
            lines[_MAX_LISTED:] = [
                f"And {len(lines) - _MAX_LISTED:,} more. --output DIR and --json list them all."
            ]
        blocks.append(
            ["Lows with no warning before the reading was low, the lowest first:", *map(_bullet, lines)]
        )
    if summary.lows or summary.false_warnings:
        blocks.append([_wrapped(say.false_warnings())])
    if summary.recipients:
        blocks.append(["If nobody had snoozed:", *map(_bullet, say.recipients())])
    blocks.append(["This replay assumes:", *map(_bullet, say.assumptions())])
    return "\n\n".join("\n".join(block) for block in blocks)


def _table(title: str, rows: Table) -> str:
    return format_table([[title, *rows[0][1:]], *rows[1:]]).replace(UNKNOWN, "-")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _COLUMNS)


def _bullet(text: str) -> str:
    return textwrap.fill(text, _COLUMNS, initial_indent="- ", subsequent_indent="  ")
