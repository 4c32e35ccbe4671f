# glucast: what 'verify' and 'bench' send to an interpreter. It is never stored on a board.
# Each answer is a line of JSON after a mark, so that whatever else a board prints does no harm.
import binascii
import gc
import json
import struct
import sys
import time
from array import array


class Harness:
    def __init__(self, name: str, folder: str = "") -> None:
        """Imports the model afresh, from `folder` if one is given."""
        for module in list(sys.modules):
            if module == name or module.startswith("glucast_"):
                del sys.modules[module]
        if folder:
            sys.path.insert(0, folder)
        try:
            gc.collect()
            before, start_us = gc.mem_alloc(), time.ticks_us()
            self.forecaster = __import__(name).Forecaster()
            self.load_us = time.ticks_diff(time.ticks_us(), start_us)
            gc.collect()
            self.heap_bytes = gc.mem_alloc() - before
            self.golden = __import__("glucast_golden")
        finally:
            if folder:
                sys.path.pop(0)

    def say(self, value: object) -> None:
        print("@glucast " + json.dumps(value))

    def describe(self) -> None:
        self.say(
            {
                "load_us": self.load_us,
                "heap_bytes": self.heap_bytes,
                "state_bytes": len(self.forecaster.snapshot()),
                "version": ".".join(str(part) for part in sys.implementation.version[:3]),
                "machine": getattr(sys.implementation, "_machine", sys.platform),
            }
        )

    def expect(self, fingerprint: str, alerts: str) -> None:
        if self.forecaster.fingerprint != fingerprint:
            raise ValueError("the module holds another model, " + self.forecaster.fingerprint)
        if self.forecaster._default_alerts != alerts:
            raise ValueError("the module was exported with --alerts " + self.forecaster._default_alerts)

    def begin(self, alerts: str) -> None:
        self.forecaster = type(self.forecaster)(alerts)

    def requests(self, base64: bytes) -> list[tuple[int, ...]]:
        data, layout = binascii.a2b_base64(base64), self.golden.request_format(self.forecaster)
        return [struct.unpack_from(layout, data, at) for at in range(0, len(data), struct.calcsize(layout))]

    def replay(self, base64: bytes) -> None:
        answers = []
        for request in self.requests(base64):
            # An export from before the untreated forecast answers as one that has none to give.
            numbers = self.golden.answer(self.forecaster, request) + [0, 0, 0, 0, 255]  # noqa: RUF005
            answers.append(struct.pack("<2B25H", *numbers[:27]))
        self.say(binascii.b2a_base64(b"".join(answers)).decode())

    def measure(self, base64: bytes) -> None:
        """Each step's microseconds and the bytes that it allocated, with whole mg/dL as sensors send them."""
        requests, step = self.requests(base64), self.forecaster.step
        costs = array("i", [0] * 2 * len(requests))
        gc.collect()
        # A collection in the middle of a step would hide what that step allocated.
        gc.disable()
        try:
            for i, request in enumerate(requests):
                self.golden.log(self.forecaster, request)
                time_s, mg_dl, minute = request[0], request[1] // 10, request[2]
                before, start_us = gc.mem_alloc(), time.ticks_us()
                step(time_s, mg_dl, minute)
                costs[2 * i] = time.ticks_diff(time.ticks_us(), start_us)
                costs[2 * i + 1] = gc.mem_alloc() - before
        finally:
            gc.enable()
        self.say(list(costs))
