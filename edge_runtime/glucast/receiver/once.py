"""`glucast run --once`: fetches what there is, and judges it."""

import time
from collections.abc import Callable

from glucast.receiver.feed import describe
from glucast.receiver.models import check_inputs, load_models
from glucast.receiver.pipeline import Pipeline
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.store import Stored
from glucast.receiver.store_writer import InUseError
from glucast.receiver.track import MAX_LOADED
from glucast.sources.base import Source, SourceError

FETCH_TIMEOUT_S = 300.0
GRACE_S = 10.0
"""How much longer one source has, once the other has answered."""
SECOND_LOOK_S = 3.0
"""Long enough to see that a server's clock goes, though it tells whole seconds."""


def look_once(
    settings: Settings, show: Callable[[Status], None], source: Callable[[], Source] | None = None
) -> None:
    """Shows the newest status, and tells the command, if there is one, of an alarm."""
    with Pipeline(settings, source, is_look=True) as pipeline:
        models = load_models(settings.model)
        check_inputs(models, pipeline.logbook_feed.source)
        try:
            stored, is_linked = pipeline.claim_store(carry_on=False), False
        except InUseError:
            # The receiver that is running stores these readings too.
            stored = Stored() if pipeline.is_simulated else pipeline.writer.load(MAX_LOADED)
            # BlueZ would share that receiver's link to the sensor, and then close it.
            is_ble = str(settings.source).partition(":")[0] == "ble"
            is_linked = is_ble and any(reading.key for reading in stored.readings[-1:])
        pipeline.start_monitor(models, stored)
        if not is_linked:
            _fetch(pipeline)
        pipeline.judge(pipeline.feed.now())
        if not pipeline.status.fresh_for_s and pipeline.monitor.clock.is_doubted:
            time.sleep(SECOND_LOOK_S)
            _fetch(pipeline)
            pipeline.judge(pipeline.feed.now())
        status = pipeline.status
        if status.reading is None:
            raise pipeline.feed.error or SourceError(f"{pipeline.feed.source.name} has no readings")
        # There is no later moment to wait for.
        calls = [call._replace(is_new=status.standing) for call in status.calls]
        pipeline.dispatch.alarm(status._replace(calls=calls), bool(calls) and status.standing)
        show(status)


def _fetch(pipeline: Pipeline) -> None:
    """With a fallback, it fails only if both do."""
    feeds, is_recording = pipeline.feeds, pipeline.recording is not None
    for feed in feeds:
        feed.start(pipeline.resume(feed), once=True)
    deadline_s = time.monotonic() + FETCH_TIMEOUT_S
    while not all(feed.ended for feed in feeds) and (is_recording or time.monotonic() < deadline_s):
        for now in pipeline.moments():
            if is_recording:
                # Only a judgement lets go of old readings, and the file may hold years of them.
                pipeline.monitor.judge(now)
            pipeline.store()
        if any(feed.ended and not feed.error for feed in feeds):
            deadline_s = min(deadline_s, time.monotonic() + GRACE_S)
    errors = [
        feed.error if feed.ended else SourceError(f"{feed.source.name} did not finish in time")
        for feed in feeds
    ]
    if errors[0] and all(errors):
        raise errors[0]
    for feed, error in zip(feeds, errors, strict=True):
        if error:
            feed.report(describe(error).removeprefix(f"{feed.source.name}: "))
    pipeline.writer.flush(10)
