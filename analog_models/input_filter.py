"""The RC filters at the cell pins, as bleeding, the open-wire test and a cut wire move them."""

from collections.abc import Sequence

import numpy as np

from ..parts import Part
from .comparators import Floats

_AT_REST_V = 1e-6


class FilterNetwork:
    """Each pin has R_VC to its tap and C_VC to VSS.

    A bleed switch puts R_BAL between a cell's two pins. The test current leaves every pin.
    A cut pin floats, and its protection diodes keep it between its neighbours.
    Arguments and results are in the order of the cells' numbers; bit 0 of a mask is cell 1, or VC1.
    """

    def __init__(self, part: Part, cells_v: Sequence[float], *, test_a: float = 0.0, cut: int = 0) -> None:
        self._n, self._ohm, self._farad = part.cells, part["R_VC"], part["C_VC"]
        self._bleed_ohm = part["R_BAL"] if part.balances else np.inf
        self._test_a = test_a
        self._order = slice(None, None, -1 if part.first_cell == "top" else 1)  # to bottom first, and back
        self._modes: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        self._cut, self._bleed, self._testing = cut, 0, False
        self._taps_v = np.cumsum(np.asarray(cells_v, dtype=float)[self._order])
        # A pin that was never connected has no charge.
        self._pins_v = self._clamped(np.where(self._flags(cut), 0.0, self._taps_v)[None])[0]
        self.time_constant_s = self._ohm * self._farad

    def _flags(self, mask: int) -> Floats:
        return np.array([mask >> bit & 1 for bit in range(self._n)], dtype=float)[self._order]

    def set_cells(self, cells_v: Sequence[float], *, filtered: bool = False) -> None:
        """Step the cells. Unless `filtered`, the intact pins step with them, as on a test bench."""
        taps_v = np.cumsum(np.asarray(cells_v, dtype=float)[self._order])
        if not filtered:
            step_v = taps_v - self._taps_v
            self._pins_v = self._pins_v + (step_v * (1 - self._flags(self._cut)) if self._cut else step_v)
        self._taps_v = taps_v

    def set_switches(self, *, cut: int = 0, bleed: int = 0, testing: bool = False) -> None:
        self._cut, self._bleed, self._testing = cut, bleed, testing

    def _eigenmodes(self) -> tuple[Floats, Floats]:
        key = self._cut, self._bleed
        if key not in self._modes:
            siemens = np.diag((1 - self._flags(self._cut)) / self._ohm)
            for pin in np.flatnonzero(self._flags(self._bleed)):
                across = np.zeros(self._n)
                across[pin] = 1
                if pin:
                    across[pin - 1] = -1
                siemens += np.outer(across, across) / self._bleed_ohm
            rates, shapes = np.linalg.eigh(siemens / self._farad)
            self._modes[key] = np.maximum(rates, 1e-9), shapes  # a floating pin barely decays
        return self._modes[key]

    def _clamped(self, pins_v: Floats) -> Floats:
        loose = np.flatnonzero(self._flags(self._cut)) if self._cut else ()
        for pin in loose[::-1]:
            if pin + 1 < self._n:
                np.minimum(pins_v[:, pin], pins_v[:, pin + 1], out=pins_v[:, pin])
        for pin in loose:
            np.maximum(pins_v[:, pin], pins_v[:, pin - 1] if pin else 0.0, out=pins_v[:, pin])
        return pins_v

    def _pins_after(self, seconds: Floats) -> Floats:
        rates, shapes = self._eigenmodes()
        supply_a = (1 - self._flags(self._cut)) * self._taps_v / self._ohm - self._test_a * self._testing
        start, slope = self._pins_v @ shapes, supply_a / self._farad @ shapes
        grown = -np.expm1(-seconds[:, None] * rates)
        return self._clamped((start * (1 - grown) + slope * grown / rates) @ shapes.T)

    def _as_cells(self, pins_v: Floats) -> Floats:
        cells_v = pins_v.copy()
        cells_v[:, 1:] -= pins_v[:, :-1]
        return cells_v[:, self._order]

    def readings(self, seconds: Floats) -> Floats:
        """What the multiplexer would read for each cell (columns) at each time from now (rows)."""
        return self._as_cells(self._pins_after(seconds))

    def advance(self, seconds: float) -> None:
        if not self.at_rest:
            self._pins_v = self._pins_after(np.array([seconds]))[0]

    @property
    def at_rest(self) -> bool:
        """Every wire is intact, no switch is on, and the pins are at their taps."""
        if self._cut or self._bleed or self._testing:
            return False
        return bool(np.abs(self._pins_v - self._taps_v).max() < _AT_REST_V)

    @property
    def can_drain(self) -> bool:
        """Some cut pin is still above the one below it."""
        if not self._cut:
            return False
        gaps_v = np.diff(self._pins_v, prepend=0.0)
        return bool((gaps_v * self._flags(self._cut) > _AT_REST_V).any())
