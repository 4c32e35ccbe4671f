"""`glucast run --once`: fetches what there is, and judges it."""

import time
from collections.abc import Callable

from glucast.receiver.models import check_inputs, load_models
from glucast.receiver.pipeline import Pipeline
from glucast.receiver.settings import Settings
from glucast.receiver.status import Status
from glucast.receiver.store import Stored
from glucast.receiver.store_writer import InUseError
from glucast.receiver.track import MAX_LOADED
from glucast.sources.base import Source, SourceError

FETCH_TIMEOUT_S = 300.0
SECOND_LOOK_S = 3.0
"""Long enough to see that a server's clock goes, though it tells whole seconds."""


def look_once(
    settings: Settings, show: Callable[[Status], None], source: Callable[[], Source] | None = None
) -> None:
    """Shows the newest status, and tells the command, if there is one, of an alarm."""
    with Pipeline(settings, source) as pipeline:
        models = load_models(settings.model)
        check_inputs(models, pipeline.feed.source)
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
            raise SourceError(f"{pipeline.feed.source.name} has no readings")
        pipeline.dispatch.alarm(status, bool(pipeline.dispatch.couriers) and status.standing)
        show(status)


def _fetch(pipeline: Pipeline) -> None:
    feed = pipeline.feed
    feed.start(pipeline.monitor.resume(), once=True)
    deadline_s = time.monotonic() + FETCH_TIMEOUT_S
    while not feed.ended:
        for now in pipeline.moments():
            if feed.recording:
                # Only a judgement lets go of old readings, and the file may hold years of them.
                pipeline.monitor.judge(now)
            pipeline.store()
        if time.monotonic() > deadline_s and not feed.recording:
            raise SourceError(f"{feed.source.name} did not finish in {FETCH_TIMEOUT_S:g} s")
    if error := feed.error:
        raise error
    pipeline.writer.flush(10)
