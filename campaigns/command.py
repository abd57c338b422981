"""What the campaigns' command lines share."""

import sys
from collections.abc import Callable
from typing import NoReturn

from ..parts import InputError
from ..toolchain import ToolError


def run_command(main: Callable[[], bool]) -> NoReturn:
    """Exit as `cellguard` does: 0 done, 1 a check failed, 2 bad input or a missing tool."""
    try:
        sys.exit(0 if main() else 1)
    except (InputError, ToolError) as error:
        print(f"cellguard: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
