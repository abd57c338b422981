"""cellguard show"""

from argparse import ArgumentParser, Namespace

from ..parts import part_toml
from ..report.catalogue import part_json, part_text
from .common import add_part, answer, part_from


def add_arguments(parser: ArgumentParser) -> None:
    add_part(parser)
    parser.add_argument("--toml", action="store_true", help="print a complete part file to edit")


def run(args: Namespace) -> int:
    part = part_from(args)
    if args.toml:
        answer(args, part.document, part_toml(part).rstrip())
    else:
        answer(args, part_json(part), part_text(part))
    return 0
