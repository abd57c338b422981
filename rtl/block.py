"""What every module of the controller has in common."""

import inspect
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from amaranth.lib import wiring

REQUIREMENT_ID = re.compile(r"\b(?:GEN|OC|OD|LV|SLP|EC|CHA|DLY|VM|TMP|OW|BAL|OUT|OPT)-\d+\b")


_cited: dict[type, list[str]] = {}


def _cited_in(block: type) -> list[str]:
    if block not in _cited:
        _cited[block] = sorted(set(REQUIREMENT_ID.findall(inspect.getsource(block))))
    return _cited[block]


class Block(wiring.Component):
    """A component that describes itself, for the header of its Verilog file and for the review."""

    def __init__(self, members: Mapping[str, wiring.Member], *, variant: str = "") -> None:
        super().__init__(dict(members))
        self.variant = variant  # tells this module from others of its class
        self.notes: list[str] = []
        self.port_notes: dict[str, str] = {}
        self.left_out: set[str] = set()  # requirements that its class cites, but this part does not have

    @property
    def module_name(self) -> str:
        return re.sub(r"(?<!^)(?=[A-Z])", "_", type(self).__name__).lower()

    @property
    def requirements(self) -> list[str]:
        """The requirement IDs that this block's source cites."""
        return [name for name in _cited_in(type(self)) if name not in self.left_out]

    if TYPE_CHECKING:  # the part decides which ports exist

        def __getattr__(self, port: str) -> Any: ...
