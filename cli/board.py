"""cellguard board"""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from tempfile import TemporaryDirectory

from ..fpga.build import build
from ..fpga.virtual import VirtualBoard
from ..toolchain import require
from .build import add_board
from .common import add_part, answer, notice, part_from


def add_arguments(parser: ArgumentParser) -> None:
    add_part(parser)
    add_board(parser)


def run(args: Namespace) -> int:
    part = part_from(args)
    require("icebox_vlog")  # before the build
    with TemporaryDirectory(prefix="cellguard-") as out:
        board = VirtualBoard(build(part, args.board, out, hil=args.hil))
    with board, suppress(KeyboardInterrupt):
        settings = [word for setting in args.set for word in ("--set", setting)]
        words = ["verify", args.part, *settings] if args.hil else ["monitor"]
        notice(
            f"Running until Ctrl-C. In another terminal: cellguard {shlex.join(words)} --port {board.port}"
        )
        answer(args, {"port": board.port, "part": part.name, "hil": args.hil}, board.port)
        sys.stdout.flush()
        board.wait()
    return 0
