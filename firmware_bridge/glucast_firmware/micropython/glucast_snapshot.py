# glucast: a forecaster's state as bytes: the format, the model's fingerprint, the words, and a checksum.
# SPDX-License-Identifier: MIT
from array import array

from glucast_base import checksum
from glucast_slots import MOMENT, SLOT_TIME

_FORMAT = 3
# Each format added words at the front of the state. This is where its own begin.
_STARTS = {1: SLOT_TIME, 2: MOMENT, 3: 0}


def pack(state: memoryview, fingerprint: str) -> bytes:
    body = bytes((_FORMAT,)) + fingerprint.encode() + bytes(state)
    return body + checksum(body).to_bytes(3, "little")


def unpack(snapshot: bytes, state: memoryview, fingerprints: tuple[str, ...]) -> int:
    """Fills the state, with 0 for the words that the snapshot's format lacks, and returns that format."""
    body, at = bytes(snapshot[:-3]), 1 + len(fingerprints[0])
    if not body or checksum(body).to_bytes(3, "little") != snapshot[-3:]:
        raise ValueError("the snapshot is damaged")
    first, ours = _STARTS.get(body[0]), body[1:at] in [each.encode() for each in fingerprints]
    if first is None or not ours or len(body) != at + 4 * (len(state) - first):
        raise ValueError("the snapshot was taken with another model or version")
    for i, word in enumerate(array("i", bytes(4 * first) + body[at:])):
        state[i] = word
    return body[0]
