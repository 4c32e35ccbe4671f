"""Tries a receiver's settings on a wearer's past readings. docs/trying-settings.md gives the rules.

`playback` drives the receiver's own monitor, and keeps what it did. `episodes` and `lows` group that,
and `summary` counts it. `sentences`, `terminal` and `records` put the counts in words, JSON and CSV.
"""
