"""cellguard area"""

from argparse import ArgumentParser, Namespace

from ..fpga.area import measure_area
from ..fpga.toggles import measure_toggles
from ..report.area import area_text
from .common import add_part, answer, part_from


def add_arguments(parser: ArgumentParser) -> None:
    add_part(parser)
    parser.add_argument(
        "--toggles",
        action="store_true",
        help="also count register toggles a second, awake and asleep (needs a C++ compiler)",
    )


def run(args: Namespace) -> int:
    part = part_from(args)
    area, baseline = measure_area(part, blocks=True), measure_area(part, baseline=True)
    toggles = measure_toggles(part) if args.toggles else None
    document = area.to_json() | {"baseline_logic_cells": baseline.logic_cells}
    document |= {"toggles": toggles.to_json()} if toggles else {}
    answer(args, document, area_text(area, baseline, toggles))
    return 0
