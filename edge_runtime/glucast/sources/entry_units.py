"""Finds the entries whose `sgv` is in mmol/L, though Nightscout's field is meant for mg/dL."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter

from glucast.sources.polling import Entry
from glucast.units import MAX_MMOL_L, MG_DL_PER_MMOL_L, MIN_READING_MG_DL

_NEAR_S = 30 * 60


class EntryUnits:
    """As in a file, small values are mmol/L if some have a fraction. A true 19 mg/dL stays a low."""

    def __init__(self) -> None:
        self._low_until_s: dict[str, float] = {}
        """By stream. A fall that is seen in mg/dL may outlast the page that shows its start."""

    def in_mg_dl(self, entries: Sequence[Entry]) -> list[Entry]:
        """The same entries, by stream and oldest first."""
        converted: list[Entry] = []
        for _, own in groupby(sorted(entries, key=attrgetter("stream", "time_s")), attrgetter("stream")):
            converted += self._of_one_stream(list(own))
        return converted

    def _of_one_stream(self, entries: list[Entry]) -> Iterator[Entry]:
        yield from (entry for entry in entries if entry.value is None)
        valued = [(entry, entry.value) for entry in entries if entry.value is not None]
        fractions_s = [entry.time_s for entry, value in valued if value < MAX_MMOL_L and value % 1]
        before_s = before_mg_dl = mmol_s = 0.0
        for is_small, rows in groupby(valued, lambda row: row[1] < MAX_MMOL_L):
            run = list(rows)
            (first, first_value), (last, last_value) = run[0], run[-1]
            is_mmol = is_small and any(
                first.time_s - _NEAR_S <= time_s <= last.time_s + _NEAR_S for time_s in fractions_s
            )
            # The value continues the trace better as mg/dL than as mmol/L.
            fell = first.time_s - before_s <= _NEAR_S and before_mg_dl < first_value * MG_DL_PER_MMOL_L / 2
            # Not if that was only a sensor's LOW or an error marker, among values in mmol/L.
            fell = fell and first.time_s - mmol_s > _NEAR_S
            still_low = first.time_s <= self._low_until_s.get(first.stream, 0.0) <= last.time_s
            if is_small and (still_low or (fell and first_value >= MIN_READING_MG_DL)):
                is_mmol, self._low_until_s[first.stream] = False, last.time_s
            for entry, value in run:
                yield entry._replace(value=value * MG_DL_PER_MMOL_L, was_mmol_l=True) if is_mmol else entry
            before_s, before_mg_dl, mmol_s = last.time_s, last_value, last.time_s if is_mmol else mmol_s
