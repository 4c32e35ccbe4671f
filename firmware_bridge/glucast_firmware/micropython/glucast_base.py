# glucast: what every stage shares. The arithmetic is that of the C runtime, bit for bit.
#
# A value on the tape has 12 fraction bits, a wide one 22, and a running mean 26. Sums and products are
# arranged to stay within 31 bits, since a board puts any longer integer on the heap.
# SPDX-License-Identifier: MIT
from array import array

RESTART = 0  # In place of a number of slots: a first reading, a long gap, or a clock set back or stopped.
NO_CLOCK = -1


class Tick:
    """A reading that took a slot, as the stages see it."""

    def __init__(self, logged_x1000: memoryview) -> None:
        self.signal = 0
        self.rise = 0  # Since the last tick; 0 at a restart.
        self.slots = RESTART
        self.elapsed_slots = 1  # Even across a restart.
        self.minute_of_day = NO_CLOCK
        self.logged_x1000 = logged_x1000
        self.scratch = array("i", (0, 0, 0, 0, 0))  # For any stage, within its step.


def clamp(x: int, floor: int, ceiling: int) -> int:
    return floor if x < floor else ceiling if x > ceiling else x


def halved(x: int, bits: int) -> int:
    """x / 2^bits, to the nearest."""
    return ((x >> (bits - 1)) + 1) >> 1


def narrow(x: int, bits: int = 10) -> int:
    """Onto the tape, from a number with `bits` more fraction bits."""
    return clamp(halved(x, bits), -32768, 32767)


def follow(mean: int, value: int, bits: int) -> int:
    """Moves a running mean by 1 / 2^bits of the way to a value."""
    return mean + halved((value << 14) - mean, bits)


def checksum(item: object, total: int = 1) -> int:
    """Of the integers in nested tuples and bytes. The modulus is a prime, so no changed byte goes unseen."""
    if isinstance(item, int):
        return (total * 251 + item % 4194301) % 4194301
    if isinstance(item, bytes):
        for byte in item:
            total = (total * 251 + byte) % 4194301
    elif isinstance(item, tuple):
        for part in item:
            total = checksum(part, total)
    return total
