"""The pack around the chip: cells, sense resistor, both FETs, a load and a charger.

    TOP ──┬─────────────────────────┬─────────────┬── P+
        cells                     load*        charger         * on shared ports it ends at VM
    VSS ──┴─ R_SENSE ─ discharge ─ MID ─ charge ─ VM

The discharge FET's body diode lets charging current pass, and the charge FET's lets the load's pass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..parts import FETS, Part
from .cell import Cell
from .output_stage import charge_gate_on
from .pack_circuit import Branch, Curve, body_diode, solve, source, through

VSS, TOP, MID, VM = range(4)

LOAD_KNEE_V = 0.5  # below this a constant-current load is a resistor
CHARGER_OHM = 0.01  # its output resistance at constant voltage
DIODE_CARRIES_A = 0.01  # less than this is a pull resistor's current, not a load's

# The most that one step may move a cell, the current and VM.
_CELL_STEP_V, _CURRENT_STEP_A, _VM_STEP_V, _RELATIVE_STEP = 1e-3, 5e-3, 5e-3, 0.02
_LEAST_STEP_S = 1e-6


@dataclass(frozen=True)
class Load:
    """A constant current, a resistor and a capacitor in parallel; any of them may be left out."""

    current_a: float = 0.0
    ohm: float = math.inf
    farads: float = 0.0
    esr_ohm: float = 0.05  # in series with the capacitor, its leads included

    @cached_property
    def curves(self) -> list[Curve]:
        sink = [through((0.0, 0.0), (LOAD_KNEE_V, self.current_a))] if self.current_a else []
        return sink + [source(self.ohm)] * math.isfinite(self.ohm)


@dataclass(frozen=True)
class Charger:
    """Constant current up to a constant voltage. It never sinks."""

    volts: float
    current_a: float

    @cached_property
    def curve(self) -> Curve:
        return through((self.volts - self.current_a * CHARGER_OHM, -self.current_a), (self.volts, 0.0))


class Switches(NamedTuple):
    """What the controller switches in the pack."""

    charge: bool = False
    discharge: bool = False
    pull_down: bool = False
    pull_up: bool = False
    bleed: int = 0  # a mask, with cell 1 in bit 0
    bleed_duty: float = 1.0  # the share of the time for which those cells are bled


class OperatingPoint(NamedTuple):
    cells_v: list[float]
    current_a: float  # through the cells; positive charges
    vini: float
    vm: float
    capacitor_a: float
    diodes_w: dict[str, float]  # the heat in each FET's body diode, while it carries current


class Pack:
    """Call `step` for the voltages and how long they hold, then `advance` by that time or less.

    Steps are implicit, so they shrink to a microsecond in an inrush and grow without limit at rest.
    The wiring has no inductance, and the FETs switch at once.
    """

    def __init__(
        self, part: Part, cells: Sequence[Cell], *, separate_ports: bool = False, fet_ohm: float = 0.003
    ) -> None:
        if len(cells) != part.cells:
            raise ValueError(f"{part.name} guards {part.cells} cells, not {len(cells)}")
        self.part, self.cells = part, list(cells)
        self.charger: Charger | None = None
        self.load_on = True  # a pulsed load switches its current and resistor; its capacitor stays
        self.diode_s: dict[str, float] = dict.fromkeys(FETS, 0.0)  # how long each has carried current
        self.diode_j: dict[str, float] = dict.fromkeys(FETS, 0.0)
        self._load, self._capacitor_v = Load(), 0.0
        self._load_node = MID if separate_ports else VM
        at_vm = part.current_sense == "vm"  # EC-5: the two FETs are the sense resistor
        self._sense_ohm = 0.0 if at_vm else part.sense_ohm
        self._fet_ohm = part.sense_ohm / 2 if at_vm else fet_ohm
        # The switch in the chip draws through two filter resistors, beside the external R_B.
        self._bleed_siemens = 1 / part["R_B"] + 1 / (part["R_BAL"] + 2 * part["R_VC"]) if part.balances else 0
        self._nodes_v = [0.0] * 4
        self._step_s = 1.0
        self._coming: tuple[OperatingPoint, list[float]] | None = None

    def plug_load(self, load: Load | None) -> None:
        """In place of the one before. Its capacitor starts empty."""
        self._load, self._capacitor_v, self.load_on = load or Load(), 0.0, True

    def operating_point(self, switches: Switches, after_s: float = 0.0) -> OperatingPoint:
        """Now, or at the end of one implicit step."""
        part, load, charger = self.part, self._load, self.charger
        sources = [cell.source(after_s) for cell in self.cells]
        stack_v, stack_ohm = map(sum, zip(*sources, strict=True))
        stack = Branch(TOP, VSS, source(stack_ohm, stack_v))
        charger_v = charger.volts if charger else 0.0
        charge = charge_gate_on(part, switches.charge, supply_v=self._supply_v, charger_v=charger_v)
        # Each FET's branch points the way that its body diode conducts.
        low_side = source(self._fet_ohm + self._sense_ohm) if switches.discharge else None
        fets = {
            "charge": Branch(VM, MID, source(self._fet_ohm) if charge else body_diode(0.0)),
            "discharge": Branch(VSS, MID, low_side or body_diode(self._sense_ohm)),
        }
        branches = [stack, *fets.values()]
        branches += [Branch(TOP, self._load_node, curve) for curve in load.curves if self.load_on]
        capacitor = None
        if load.farads:
            held = source(load.esr_ohm + after_s / load.farads, self._capacitor_v)
            branches.append(capacitor := Branch(TOP, self._load_node, held))
        if charger:
            branches.append(Branch(TOP, VM, charger.curve))
        if switches.pull_down:
            branches.append(Branch(VM, VSS, source(part["R_VMS"])))
        if switches.pull_up:
            branches.append(Branch(TOP, VM, source(part["R_VMD"])))
        self._nodes_v = volts = solve(branches, self._nodes_v)

        def amperes(branch: Branch) -> float:
            return branch.curve.current_a(volts[branch.start] - volts[branch.end])

        current_a, vini = amperes(stack), -amperes(fets["discharge"]) * self._sense_ohm
        drops_v = {"charge": volts[VM] - volts[MID], "discharge": vini - volts[MID]}
        diodes_w = {
            fet: drops_v[fet] * amperes(fets[fet])
            for fet, on in zip(FETS, (charge, switches.discharge), strict=True)
            if not on and amperes(fets[fet]) > DIODE_CARRIES_A
        }
        cells_v = [cell_v + ohm * current_a for cell_v, ohm in sources]
        capacitor_a = amperes(capacitor) if capacitor else 0.0
        return OperatingPoint(cells_v, current_a, vini, volts[VM], capacitor_a, diodes_w)

    @property
    def _supply_v(self) -> float:
        return sum(cell.open_circuit_v for cell in self.cells) if "V_0CHA" in self.part.values else math.inf

    def step(self, switches: Switches, most_s: float) -> tuple[OperatingPoint, float]:
        """The operating point now, and for how long it stands for the pack: `most_s` or less."""
        now = self.operating_point(switches)
        # Bleeding takes charge. It drops nothing at the terminals, being off whenever they are measured.
        bled_siemens = self._bleed_siemens * switches.bleed_duty
        bled_a = [v * bled_siemens * (switches.bleed >> n & 1) for n, v in enumerate(now.cells_v)]
        while True:
            seconds = min(self._step_s, most_s)
            end = self.operating_point(switches, seconds)
            cells_a = [end.current_a - lost_a for lost_a in bled_a]
            excess = max(
                *(c.movement_v(a, seconds) / _CELL_STEP_V for c, a in zip(self.cells, cells_a, strict=True)),
                abs(end.current_a - now.current_a) / (_CURRENT_STEP_A + _RELATIVE_STEP * abs(now.current_a)),
                abs(end.vm - now.vm) / (_VM_STEP_V + _RELATIVE_STEP * abs(now.vm)),
            )
            fitting_s = max(seconds * 0.9 / max(excess, 0.05), _LEAST_STEP_S)
            if excess <= 1 or seconds <= _LEAST_STEP_S:
                self._step_s = fitting_s if seconds == self._step_s else max(fitting_s, self._step_s)
                self._coming = end, cells_a
                return now, seconds
            self._step_s = fitting_s

    def advance(self, seconds: float) -> None:
        """Let this much of the last step pass."""
        if self._coming is None:
            raise RuntimeError("call step() before each advance()")
        (end, cells_a), self._coming = self._coming, None
        for cell, current_a in zip(self.cells, cells_a, strict=True):
            cell.advance(current_a, seconds)
        if self._load.farads:
            self._capacitor_v += end.capacitor_a * seconds / self._load.farads
        for fet, watts in end.diodes_w.items():
            self.diode_s[fet] += seconds
            self.diode_j[fet] += watts * seconds
