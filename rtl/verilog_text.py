"""Verilog as text: legal names, safe comments, and lines of a readable length."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from itertools import count, product
from string import ascii_lowercase

COLUMNS = 100
INDENT = "  "

# Verilog's and SystemVerilog's, since many tools read a .v file as the latter.
_KEYWORD_TEXT = """
accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before begin bind
bins binsof bit bool break buf bufif0 bufif1 byte case casex casez cell chandle checker class clocking cmos
config const constraint context continue cover covergroup coverpoint cross deassign default defparam design
disable dist do edge else end endcase endchecker endclass endclocking endconfig endfunction endgenerate
endgroup endinterface endmodule endpackage endprimitive endprogram endproperty endsequence endspecify endtable
endtask enum event eventually expect export extends extern final first_match for force foreach forever fork
forkjoin function generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins implements
implies import incdir include initial inout input inside instance int integer interconnect interface intersect
join join_any join_none large let liblist library local localparam logic longint macromodule mailbox matches
medium modport module nand negedge nettype new nexttime nmos nor noshowcancelled not notif0 notif1 null or
output package packed parameter pmos posedge primitive priority process program property protected pull0 pull1
pulldown pullup pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase randsequence rcmos real
realtime ref reg reject_on release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always
s_eventually s_nexttime s_until s_until_with scalared semaphore sequence shortint shortreal showcancelled
signed small soft solve specify specparam static string strong strong0 strong1 struct super supply0 supply1
sync_accept_on sync_reject_on table tagged task this throughout time timeprecision timeunit tran tranif0
tranif1 tri tri0 tri1 triand trior trireg type typedef union unique unique0 unsigned until until_with untyped
use uwire var vectored virtual void wait wait_order wand weak weak0 weak1 while wildcard wire with within wor
wreal xnor xor
"""
_KEYWORDS = frozenset(_KEYWORD_TEXT.split())
_SPELLINGS = {"μ": "u", "Ω": "ohm", "°": "deg", "×": "x", "−": "-", "–": "-", "—": "-", "±": "+/-", "’": "'"}
_SPELLINGS |= {"≥": ">=", "≤": "<=", "→": "->", "≈": "~", "\\": "/", "`": ""}
_DIRECTIVE = re.compile(r"^\s*(verilator|synopsys|synthesis|pragma|cadence|ambit)\w*", re.IGNORECASE)
_BREAKS = (" : ", " ? ", ", ", " || ", " && ", " | ", " ^ ", " & ", " == ", " != ", " + ", " - ")


class Names:
    """One Verilog scope, which gives out each name once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(_KEYWORDS).union(taken)

    def take(self, *wishes: str) -> str:
        """The first free wish, made legal; failing all, the first with a letter added."""
        legal = [re.sub(r"\W+", "_", wish, flags=re.ASCII).strip("_") for wish in wishes]
        legal = [name if name[:1].isalpha() else f"net_{name}".rstrip("_") for name in legal]
        letters = ("".join(word) for size in count(1) for word in product(ascii_lowercase, repeat=size))
        name = next((name for name in legal if name not in self._taken), None)
        while name is None or name in self._taken:
            name = f"{legal[0]}_{next(letters)}"
        self._taken.add(name)
        return name


def plain(text: str) -> str:
    """Any text as one line of printable ASCII."""
    text = "".join(_SPELLINGS.get(char, char) for char in unicodedata.normalize("NFKD", text))
    text = "".join(char for char in text if not unicodedata.combining(char))
    return re.sub(r"[^ -~]", "?", re.sub(r"\s", " ", text)).rstrip()


def comment(text: str, indent: str = "", *, hang: str = "") -> list[str]:
    """Comment lines that no text can break out of, or turn into a tool's directive."""
    width = max(COLUMNS - len(indent) - 3, 30)
    lines = textwrap.wrap(plain(text), width, subsequent_indent=hang, break_on_hyphens=False) or [""]
    return [f"{indent}// " + _DIRECTIVE.sub(r"'\g<0>'", line) if line else f"{indent}//" for line in lines]


def remarked(code: str, remark: str) -> list[str]:
    """A line of code with a comment: beside it if there is room, else above."""
    if not remark:
        return wrap(code.rstrip())
    beside = comment(remark)
    if len(beside) == 1 and len(code) + 2 + len(beside[0]) <= COLUMNS:
        return [f"{code}  {beside[0]}"]
    return [*comment(remark, _indent_of(code)), *wrap(code.rstrip())]


def _indent_of(line: str) -> str:
    return line[: len(line) - len(line.lstrip())]


def wrap(line: str) -> list[str]:
    """Break a long line of code at its outermost, loosest operators."""
    hang = _indent_of(line) + 2 * INDENT
    lines = []
    while len(line) > COLUMNS and '"' not in line:
        depth, places = 0, []
        for at, char in enumerate(line[:COLUMNS]):
            depth += (char in "({[") - (char in ")}]")
            for rank, mark in enumerate(_BREAKS):
                if at > len(hang) + 16 and line.startswith(mark, at):
                    places.append((depth, rank, -(at + (mark == ", "))))
        if not places:
            break
        cut = -min(places)[2]
        lines.append(line[:cut])
        line = hang + line[cut:].lstrip()
    return [*lines, line]


def bit_range(width: int) -> str:
    return f"[{width - 1}:0]" if width > 1 else ""


def select(name: str, size: int, low: int, width: int) -> str:
    """`width` bits from bit `low` of a net of `size` bits."""
    if width == size:
        return name
    return f"{name}[{low}]" if width == 1 else f"{name}[{low + width - 1}:{low}]"


def runs(bits: Iterable[int]) -> list[tuple[int, int]]:
    """Bit numbers as (lowest, width) of each unbroken run."""
    found: list[tuple[int, int]] = []
    for bit in sorted(bits):
        if found and sum(found[-1]) == bit:
            found[-1] = (found[-1][0], found[-1][1] + 1)
        else:
            found.append((bit, 1))
    return found
