"""VINI and VM for a recorded current, which goes on whatever the FETs do."""

from ..parts import Part

BODY_DIODE_V = 0.7
BLOCKED_CHARGER_V = 1.0  # assumed: how far a charger with no current stands above the pack


def sense_voltages(
    part: Part, current_a: float, pack_v: float, *, charge: bool, discharge: bool, pull_up: bool = False
) -> tuple[float, float]:
    """VINI and VM. A positive current means that a charger is there, and a negative one a load."""
    drop_v = -current_a * part.sense_ohm
    if current_a < 0:
        vm = pack_v if not discharge else drop_v if charge else drop_v + BODY_DIODE_V
    elif current_a > 0:
        vm = drop_v - BLOCKED_CHARGER_V if not charge else drop_v if discharge else drop_v - BODY_DIODE_V
    else:
        vm = pack_v if pull_up and not discharge else 0.0  # VM-1
    return drop_v, vm
