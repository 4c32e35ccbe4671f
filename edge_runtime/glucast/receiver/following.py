"""Chooses the stream that the model follows, and keeps all others off its track."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

from glucast.receiver.matching import clashes
from glucast.receiver.stream import AHEAD, AHEAD_S, BEHIND, FRESH_S, ONE_READING_S, Arrival, Stream
from glucast.receiver.track import Track

_NEXT_READING_S = 150
_MOST_REPLACED_S = 3600
_WARM_UP_S = 14 * 60


def follow(track: Track, streams: Sequence[Stream], before: dict[Stream, set[Arrival]]) -> None:
    """Brings the track up to date. `before` is what the streams held before the delivery."""
    old = next((stream for stream in streams if stream.is_followed), None)
    if old:
        for displaced in before[old].difference(old.arrivals):
            track.remove(displaced.reading)
        _feed(track, old, before[old])
    if new := _successor(track, streams, old):
        _take_over(track, new, old)
    for stream in sorted(streams, key=lambda stream: stream is not new):
        is_misdated = stream.fault in (AHEAD, BEHIND) and stream is not new
        if not (stream is old or stream.is_backdated or is_misdated):
            _feed(track, stream, before.get(stream, ()))


def _successor(track: Track, streams: Sequence[Stream], old: Stream | None) -> Stream | None:
    """The model stays with its stream until another has had three readings in its silence."""
    trusted_s = {
        stream: stream.trusted_s or 0.0
        for stream in streams
        if stream.fault != AHEAD and not stream.is_backdated
    }
    steps_s = [later.time_s - first.time_s for first, later in pairwise(old.arrivals[-4:] if old else [])]
    patience_s = 2.2 * max(300, min(900, min(steps_s, default=0)))
    latest_s = max((stream.newest.taken_s for stream in trusted_s), default=0.0)
    live = [stream for stream in trusted_s if trusted_s[stream] >= latest_s - patience_s]
    if (
        old
        and old in live
        and old.is_fallback
        and (back := [s for s in live if _is_back(track, s, latest_s)])
    ):
        live = back
    elif old and old in live:
        # A second uploader of the same sensor can carry on at once.
        ahead = [stream for stream in live if trusted_s[stream] > trusted_s[old] + _NEXT_READING_S]
        live = [stream for stream in ahead if stream.has_all(track.readings[-3:])]
    elif old:
        # A stray reading gives no forecast, and would cost the model its history.
        live = [s for s in live if len(s.arrivals) >= 3 or trusted_s[s] > old.newest.taken_s + 2 * FRESH_S]
    # Of two sensors, the lower gives the earlier warning.
    return min(
        live, key=lambda s: (-min(len(s.arrivals), 3), s.is_fallback, s.newest.glucose_mg_dl), default=None
    )


def _is_back(track: Track, stream: Stream, latest_s: float) -> bool:
    """Whether the first source has enough again to forecast from, and is not just the fallback's twin."""
    run = _unbroken(stream)
    is_timely = (stream.trusted_s or -math.inf) > latest_s - ONE_READING_S and not stream.fault
    has_enough = run[-1].time_s - run[0].time_s >= _WARM_UP_S
    return not stream.is_fallback and is_timely and has_enough and not _is_twin(track, stream)


def _unbroken(stream: Stream) -> list[Arrival]:
    """Its latest readings, back to a gap. The old stream's, which they replace, may reach a little later."""
    run = [each for each in stream.arrivals if each.time_s > stream.newest.time_s - _MOST_REPLACED_S + 900]
    gaps = [row for row in range(1, len(run)) if run[row].time_s - run[row - 1].time_s > FRESH_S]
    return run[max(gaps, default=0) :]


def _take_over(track: Track, new: Stream, old: Stream | None) -> None:
    since_s = old.newest.taken_s + _NEXT_READING_S if old else -math.inf
    arrivals = [each for each in new.arrivals if each.taken_s > since_s] or [new.newest]
    if old and old.is_fallback and not new.is_fallback and not _is_twin(track, new):
        # With its own last readings, the model has no warm-up to sit out.
        arrivals = max(arrivals, _unbroken(new), key=len)
    if old:
        # The store must not hold both, or a restart would mix them.
        for overlapping in track.since(arrivals[0].time_s):
            if overlapping.time_s <= arrivals[0].time_s + _MOST_REPLACED_S:
                track.remove(overlapping)
    track.cut(arrivals[0].time_s)
    if track.readings and not new.has_all(track.readings[-3:]):
        track.restart_after(track.readings[-1].time_s)
    for arrival in arrivals:
        track.add(arrival.reading)
    if old:
        old.is_followed = False
    new.is_followed = True


def _feed(track: Track, stream: Stream, known: Collection[Arrival]) -> None:
    own_s = max(track.restarts_s, default=-math.inf) if stream.is_followed else math.inf
    end_s = track.readings[-1].time_s if track.readings else -math.inf
    new = [each for each in stream.arrivals if each not in known and each.delay_s >= -AHEAD_S]
    # Outside its own time, a stream fills only long gaps, where the model starts again by itself.
    fills = [each for each in new if each.time_s <= min(own_s, end_s) and track.is_gap(each.time_s)]
    for each in fills + [each for each in new if each.time_s > own_s]:
        if each.time_s > end_s or not clashes(track.readings, each, 60):
            track.add(each.reading)
    if fills:
        track.restart_after(fills[-1].time_s)


def _is_twin(track: Track, stream: Stream) -> bool:
    """Whether it has the track's readings, as far as it goes. It may be a reading or two behind."""
    last = track.since(track.readings[-1].time_s - 2 * FRESH_S) if track.readings else []
    shared = [reading for reading in last if reading.time_s <= stream.newest.time_s + 90]
    return bool(shared) and stream.has_all(shared[-3:])
