# glucast: recorded readings and answers, for the self-test and for 'glucast verify'.
# SPDX-License-Identifier: MIT
import struct

from glucast_forecaster import ALARMS, ENTRIES, HORIZONS_MINUTES, Forecaster

# The alarm, whether there is a forecast, both probabilities in 10,000ths, the curves in 100ths of mg/dL with
# the untreated one last, and the minutes to a low. Those are the least that pass, and the most follow.
_GOLDEN_ANSWER = "<2B26H"
_UNTREATED = 22
_NO_MINUTES = 255
_ANY_ALARM = 255  # Where rounding could tip a warning over its threshold.


def request_format(forecaster: Forecaster) -> str:
    """Seconds, tenths of mg/dL, the minute of the day or -1, and any logbook entries in thousandths."""
    return "<IHh7I" if len(forecaster.inputs) > 1 else "<IHh"


def log(forecaster: Forecaster, request: tuple[int, ...]) -> None:
    for i in range(3, len(request)):
        if request[i]:
            forecaster.log(**{ENTRIES[i - 3]: request[i] / 1000})


def answer(forecaster: Forecaster, request: tuple[int, ...]) -> list[int]:
    log(forecaster, request)
    alarm = forecaster.step(request[0], request[1] / 10, None if request[2] < 0 else request[2])
    chances = (forecaster.low_probability, forecaster.night_low_probability)
    bands = [forecaster.band_mg_dl(minutes) or (0, 0) for minutes in HORIZONS_MINUTES]
    curves = [forecaster.mg_dl(minutes) or 0 for minutes in HORIZONS_MINUTES]
    curves += [band[edge] for edge in (0, 1) for band in bands]
    curves += [forecaster.untreated_mg_dl(minutes) or 0 for minutes in HORIZONS_MINUTES[:4]]
    numbers = [ALARMS.index(alarm), int(forecaster.ready)]
    numbers += [round(10000 * (p or 0)) for p in chances] + [round(100 * mg_dl) for mg_dl in curves]
    numbers.append(_NO_MINUTES if forecaster.minutes_to_low is None else forecaster.minutes_to_low)
    return numbers


def check(forecaster: Forecaster, golden: bytes) -> None:
    """`golden` has each request, and after it numpy's answer."""
    layout = request_format(forecaster)
    size = struct.calcsize(layout)
    for number, at in enumerate(range(0, len(golden), size + struct.calcsize(_GOLDEN_ANSWER))):
        request = struct.unpack_from(layout, golden, at)
        got, wanted = answer(forecaster, request), list(struct.unpack_from(_GOLDEN_ANSWER, golden, at + size))
        if wanted[0] == _ANY_ALARM and forecaster.alarm == "low_soon":
            wanted[_UNTREATED:-2] = [min(x100, 10 * request[1]) for x100 in wanted[_UNTREATED:-2]]
        timely = wanted[-2] <= got.pop() <= wanted[-1]
        # 0.01 of probability and 0.5 mg/dL, as in 'glucast verify'.
        close = all(abs(got[i] - wanted[i]) <= (100 if i < 4 else 50) for i in range(2, len(got)))
        if not (close and timely and got[1] == wanted[1] and wanted[0] in (got[0], _ANY_ALARM)):
            raise RuntimeError("the self-test failed at reading " + str(number + 1))
