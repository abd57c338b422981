"""A small network of piecewise-linear branches, and its operating point."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from .terminals import BODY_DIODE_V

LEAK_SIEMENS = 1e-8  # of whatever blocks, so that no node floats
DIODE_AT_A = 1.0  # the body diode's junction drops BODY_DIODE_V at this current
DIODE_OHM = 0.005
_THERMAL_V = 0.02585
_SLACK_V = 1e-9  # a solution on the edge of two pieces belongs to either


class Curve(NamedTuple):
    """A current that rises with the voltage: `lines[n]` holds from `edges[n - 1]` to `edges[n]`."""

    edges: tuple[float, ...]
    lines: tuple[tuple[float, float], ...]  # siemens, and amperes at 0 V

    def current_a(self, volts: float) -> float:
        siemens, offset_a = self.lines[bisect_right(self.edges, volts)]
        return siemens * volts + offset_a


class Branch(NamedTuple):
    """Its current flows from node `start` to node `end`. Node 0 is the ground."""

    start: int
    end: int
    curve: Curve


def source(ohm: float, volts: float = 0.0) -> Curve:
    """A resistor, with a voltage in series."""
    return Curve((), ((1 / ohm, -volts / ohm),))


def through(*points: tuple[float, float]) -> Curve:
    """Straight lines through points of volts and amperes. Beyond the ends only the leak is added."""
    (first_v, first_a), (last_v, last_a) = points[0], points[-1]
    chords = []
    for (low_v, low_a), (high_v, high_a) in pairwise(points):
        siemens = (high_a - low_a) / (high_v - low_v)
        chords.append((siemens, low_a - siemens * low_v))
    below = LEAK_SIEMENS, first_a - LEAK_SIEMENS * first_v
    above = LEAK_SIEMENS, last_a - LEAK_SIEMENS * last_v
    return Curve(tuple(volts for volts, _ in points), (below, *chords, above))


@lru_cache(maxsize=16)
def body_diode(series_ohm: float) -> Curve:
    """Shockley's law in chords, each over a factor of 4 in current, which stay within 7 mV of it."""
    currents_a = [DIODE_AT_A * 4.0**power for power in range(-12, 14)]
    ohm = DIODE_OHM + series_ohm
    volts = [BODY_DIODE_V + _THERMAL_V * math.log(a / DIODE_AT_A) + a * ohm for a in currents_a]
    return through((0.0, 0.0), *zip(volts, currents_a, strict=True))


def _linear_solution(branches: Sequence[Branch], pieces: Sequence[int], nodes: int) -> list[float]:
    rows = [[0.0] * (nodes + 1) for _ in range(nodes)]
    for (start, end, curve), piece in zip(branches, pieces, strict=True):
        siemens, offset_a = curve.lines[piece]
        for here, there, sign in ((start, end, 1), (end, start, -1)):
            row = rows[here]
            row[here] += siemens
            row[there] -= siemens
            row[nodes] -= sign * offset_a
    for node in range(1, nodes):  # the matrix is diagonally dominant, so it needs no pivoting
        pivot = rows[node]
        for row in rows[node + 1 :]:
            factor = row[node] / pivot[node]
            for column in range(node + 1, nodes + 1):
                row[column] -= factor * pivot[column]
    volts = [0.0] * nodes
    for node in range(nodes - 1, 0, -1):
        row = rows[node]
        volts[node] = (row[nodes] - sum(row[n] * volts[n] for n in range(node + 1, nodes))) / row[node]
    return volts


def solve(branches: Sequence[Branch], guess_v: Sequence[float]) -> list[float]:
    """Every node's voltage, by Katzenelson's method: walk from the guess, and turn at each edge.

    Rising curves have one solution, and the walk reaches it where Newton's method can circle.
    """
    volts = list(guess_v)
    pieces = [bisect_right(curve.edges, volts[start] - volts[end]) for start, end, curve in branches]
    for _ in range(1000):
        goal = _linear_solution(branches, pieces, len(volts))
        share, turning, turn = math.inf, None, 0
        for index, (start, end, (edges, _)) in enumerate(branches):
            here_v, goal_v, piece = volts[start] - volts[end], goal[start] - goal[end], pieces[index]
            if piece < len(edges) and goal_v > edges[piece] + _SLACK_V:
                edge_v, step = edges[piece], 1
            elif piece and goal_v < edges[piece - 1] - _SLACK_V:
                edge_v, step = edges[piece - 1], -1
            else:
                continue
            reach = max((edge_v - here_v) / (goal_v - here_v), 0.0) if goal_v != here_v else 0.0
            if reach < share:
                share, turning, turn = reach, index, step
        if turning is None:
            return goal
        volts = [here + min(share, 1.0) * (there - here) for here, there in zip(volts, goal, strict=True)]
        pieces[turning] += turn
    raise ArithmeticError(f"the pack's circuit has no operating point near {volts}")
