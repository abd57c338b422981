"""What the commands share: the PART, --set and --json arguments, and the two output streams."""

import json
import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from ..parts import Part, load_part


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")


def add_part(parser: ArgumentParser, meaning: str = "a catalogue name, or the path of a part file") -> None:
    parser.add_argument("part", metavar="PART", help=meaning)
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a component or a parameter, such as C_TEC=47nF; may repeat",
    )
    add_json(parser)


def notice(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def checked_part(source: str, settings: list[str]) -> Part:
    """The part, refused before any tool starts if its clock cannot meet its delays."""
    from ..rtl import plan_timing

    part = load_part(source, settings)
    plan_timing(part)
    for warning in part.warnings:
        notice(f"warning: {warning}")
    return part


def part_from(args: Namespace) -> Part:
    return checked_part(args.part, args.set)


def answer(args: Namespace, document: Any, text: str) -> None:
    """Print the result in the form that was asked for."""
    print(json.dumps(document, indent=2, allow_nan=False) if args.json else text)
