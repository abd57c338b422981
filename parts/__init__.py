"""Datasheet facts: the typed `Part`, the catalogue, and part files."""

from .catalogue import load_part, part_names, part_toml
from .errors import InputError
from .model import (
    CAUSES,
    CORNERS,
    FETS,
    Comparator,
    Corner,
    Oscillator,
    Output,
    Part,
    Protection,
    Term,
    Value,
)
from .ntc import ntc_resistance_ohm, ntc_temperature_c
from .units import format_quantity

__all__ = [
    "CAUSES",
    "CORNERS",
    "FETS",
    "Comparator",
    "Corner",
    "InputError",
    "Oscillator",
    "Output",
    "Part",
    "Protection",
    "Term",
    "Value",
    "format_quantity",
    "load_part",
    "ntc_resistance_ohm",
    "ntc_temperature_c",
    "part_names",
    "part_toml",
]
