"""The frames that a scan could have: long enough for every cell, and for the input filters to settle."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..parts import Part
from ..parts.model import CLOCK_TOLERANCE, MIN_BLEED_DUTY
from .timing import SLOT_CLOCKS, Frame

SETTLED_V = 1e-3  # BAL-4, OW-2: what may be left of a disturbance at the next measurement
LONGEST_FRAME_S = 0.040


def possible_frames(part: Part) -> Iterator[Frame]:
    scans = part.cells > 1 or "open_wire" in part
    selected = max(part.cells * scans, len(part.on_node("ntc")))
    select_bits = max(1, (selected - 1).bit_length()) if selected else 0
    for binary_bits in range(2 + select_bits if selected else 1, 16):
        for modulus in range(1, 16, 2):
            frame = Frame(binary_bits, modulus, select_bits, scans)
            if frame.clocks <= LONGEST_FRAME_S * part.clock_hz:
                settled = _settled(part, frame) if scans else frame
                yield from [settled] if settled else []


def _settled(part: Part, frame: Frame) -> Frame | None:
    """The frame with its bleed window, if the input filters settle before each measurement."""
    if frame.slots < part.cells + 2:
        return None
    tau = part["R_VC"] * part["C_VC"] * part.clock_hz * (1 + CLOCK_TOLERANCE)  # in clocks
    test_drop_v = part["I_OW"] * frame.slots * part["R_VC"] if "open_wire" in part else 0.0
    # The test current pulls every pin down alike, so only the bottom cell's reading shifts.
    bottom_slot = part.cells - 1 if part.first_cell == "top" else 0
    rest = SLOT_CLOCKS * (frame.slots - part.cells - 1 + bottom_slot)
    if test_drop_v * -math.expm1(-SLOT_CLOCKS / tau) * math.exp(-rest / tau) > SETTLED_V:
        return None
    if not part.balances:
        return replace(frame, drive_end_slot=part.cells + 1)
    bleed_drop_v = part["V_BAL"] * 2 * part["R_VC"] / (2 * part["R_VC"] + part["R_BAL"])
    latest = frame.slots - math.ceil(tau * math.log(max(bleed_drop_v, test_drop_v) / SETTLED_V) / SLOT_CLOCKS)
    earliest = part.cells + 1 + math.ceil((MIN_BLEED_DUTY + 0.01) * 2 * frame.slots)
    ends = range(earliest, min(latest, frame.slots - 1) + 1)
    return replace(frame, drive_end_slot=max(ends, key=lambda end: end & -end)) if ends else None
