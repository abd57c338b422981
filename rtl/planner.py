"""Turn a part's delays into counts: the fewest flip-flops that meet every window (GEN-6)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

from ..parts import InputError, Part, Protection, Value, format_quantity
from ..parts.model import CLOCK_TOLERANCE, COMPARATOR_DELAY_S, MIN_BLEED_DUTY
from .timing import SLOT_CLOCKS, Count, FaultTiming, Frame, OscillatorTiming, Plan

LATENCY = 5  # clocks from a comparator to a FET: synchroniser, debouncer, latch and output
MEAN_ERROR = 0.10  # GEN-6
COARSEST_TICK = 0.3  # of its delay, so that a stated delay scatters by ±15 % at most
GUARD = 0.005  # on top of the clock's tolerance
SETTLED_V = 1e-3  # BAL-4, OW-2: what may be left of a disturbance at the next measurement
BRISK_FRAME_S = 0.010  # a longer frame is blind to longer breaks, so it is a last resort
LONGEST_FRAME_S = 0.040
WATCHDOG_S = 0.25  # EC-4: two of these, at most doubled by rounding, and the fallback make under 2 s
FALLBACK_S = 0.7
TEST_TICK_S = 0.004


@dataclass(frozen=True)
class _Need:
    """A delay to be counted. N ticks of P clocks take (N - 1) P + early to N P + late clocks."""

    value: Value
    early: float = LATENCY
    late: float = LATENCY
    mean: float = LATENCY  # on top of (N - 0.5) P
    analog_s: tuple[float, float] = (COMPARATOR_DELAY_S, COMPARATOR_DELAY_S)
    scan: int = 0  # clocks between looks at the input
    least_span: int = 0  # (N - 1) P covers at least this, so that no look is missed
    least_period: int = 1
    least_ticks: int = 1
    pulse: float = 0  # a condition of (N - 1) P + pulse clocks can complete the count
    sampled: bool = False  # only the looks restart it, so only they show how long the condition lasted
    any_pulse: bool = False  # the least delay does not bound the shortest condition
    may_confirm: bool = False
    gated: bool = False  # EC-5: after a FET turns on, a count of single clocks may start one early
    only_period: int = 0


class _Unmet(Exception):
    def __init__(self, value: Value) -> None:
        self.value = value


def _frames(part: Part) -> Iterator[Frame]:
    scans = part.cells > 1 or "open_wire" in part
    selected = max(part.cells * scans, len(part.on_node("ntc")))
    select_bits = max(1, (selected - 1).bit_length()) if selected else 0
    for binary_bits in range(2 + select_bits if selected else 1, 16):
        for modulus in range(1, 16, 2):
            frame = Frame(binary_bits, modulus, select_bits, scans)
            if frame.clocks <= LONGEST_FRAME_S * part.clock_hz:
                settled = _settled(part, frame) if scans else frame
                yield from [settled] if settled else []


def _settled(part: Part, frame: Frame) -> Frame | None:
    """The frame with its bleed window, if the input filters settle before each measurement."""
    if frame.slots < part.cells + 2:
        return None
    tau = part["R_VC"] * part["C_VC"] * part.clock_hz * (1 + CLOCK_TOLERANCE)  # in clocks
    test_drop_v = part["I_OW"] * frame.slots * part["R_VC"] if "open_wire" in part else 0.0
    # The test current pulls every pin down alike, so only the bottom cell's reading shifts.
    bottom_slot = part.cells - 1 if part.first_cell == "top" else 0
    rest = SLOT_CLOCKS * (frame.slots - part.cells - 1 + bottom_slot)
    if test_drop_v * -math.expm1(-SLOT_CLOCKS / tau) * math.exp(-rest / tau) > SETTLED_V:
        return None
    if not part.balances:
        return frame
    bleed_drop_v = part["V_BAL"] * 2 * part["R_VC"] / (2 * part["R_VC"] + part["R_BAL"])
    latest = frame.slots - math.ceil(tau * math.log(max(bleed_drop_v, test_drop_v) / SETTLED_V) / SLOT_CLOCKS)
    earliest = part.cells + 1 + math.ceil((MIN_BLEED_DUTY + 0.01) * 2 * frame.slots)
    ends = range(earliest, min(latest, frame.slots - 1) + 1)
    return replace(frame, drive_end_slot=max(ends, key=lambda end: end & -end)) if ends else None


def _fault_needs(part: Part, frame: Frame, p: Protection) -> tuple[_Need, _Need]:
    def sampled(value: Value, gap: int, mean: float) -> _Need:
        return _Need(value, LATENCY + 1 - gap, LATENCY + 2, mean, scan=gap, least_span=2 * gap, sampled=True)

    if p.node == "ntc":
        gap = frame.round_clocks
        return sampled(p.delay, gap, LATENCY), sampled(p.release_delay, gap, LATENCY)
    if p.node != "cell" or not frame.scans_cells:
        # OPT-1: an up/down count only sees the current at its ticks, so it needs many.
        trip = _Need(p.delay, least_ticks=32 if p.up_down else 1, may_confirm=True, gated=p.node == "vm")
        return trip, _Need(p.release_delay)
    gap, look = frame.clocks, SLOT_CLOCKS * part.cells
    trip = _Need(
        p.delay, gap - look + 1, gap + 2, gap - look / 2, scan=gap, least_period=2 * gap, least_ticks=2
    )
    trip = replace(trip, pulse=-gap - look)  # the first window's last look to the last window's first
    release = sampled(p.release_delay, gap, LATENCY - look / 2)
    if p.name == "open_wire":  # OW-2: the delay includes the draining, which depends on the cell
        low, high = (
            (share * part.rest_v - p.trip.setpoint) * part["C_VC"] / part["I_OW"] for share in (0.8, 1.2)
        )
        trip = replace(
            trip, pulse=trip.early, scan=2 * gap, late=2 * gap, mean=2 * gap - look, analog_s=(low, high)
        )
        recharge_s = COMPARATOR_DELAY_S + 0.15 * part["R_VC"] * part["C_VC"]
        # A wire that touches for an instant recharges its pin, so no filter can tell how long it was back.
        release = replace(release, analog_s=(0.0, recharge_s), any_pulse=True)
    return trip, release


def _other_needs(part: Part, frame: Frame) -> Iterator[_Need]:
    if "T_STS" in part:
        yield _Need(part.values["T_STS"])
    if part.balances:  # counted in looks
        look, gap = SLOT_CLOCKS * part.cells, frame.clocks
        yield _Need(part.values["T_BAL"], LATENCY, look + 2, look / 2, scan=gap, only_period=gap)
    for symbol in ("T_SLP", "T_TEST"):
        if symbol in part:
            yield _Need(part.values[symbol], 0, LATENCY, 0, analog_s=(0.0, 0.0))


def _on_oscillator(part: Part, need: _Need) -> Count:
    oscillator = next(o for o in part.oscillators if o.capacitor == need.value.capacitor)
    ticks = math.ceil(need.value.seconds_per_farad / oscillator.seconds_per_farad - 1e-6)
    cycles_s = ((ticks - 1) * oscillator.period_s, ticks * oscillator.period_s)
    early = -4 * need.scan if need.least_period > 1 else need.early - LATENCY
    count = Count(need.value, ticks, 0, (early, need.late + LATENCY), cycles_s, oscillator.name)
    if need.value.low is not None and min(count.drift(part.clock_hz)) < CLOCK_TOLERANCE:
        raise _Unmet(need.value)
    return count


@lru_cache(maxsize=1 << 14)
def _options(need: _Need, period: int, hz: float) -> list[tuple[float, Count]]:
    """The counts of this tick that meet the need, each with a small price for its inaccuracy."""
    value, options = need.value, []
    aim_s = value.setpoint * (1.2 if value.low == value.typ else 1)  # a least time is aimed above
    exact = ((aim_s - sum(need.analog_s) / 2) * hz - need.mean) / period + 0.5
    # GEN-1: the filter's latency is part of the delay, but no evidence that the condition lasted.
    least_pulse = ((value.low or 0) - need.analog_s[0] * bool(need.scan)) * hz * (1 + CLOCK_TOLERANCE)
    near = {round(exact) + step for step in (-2, -1, 0, 1, 2)}
    for ticks in sorted(near | {1 << max(round(exact), 1).bit_length() - 1}):
        span, error = (ticks - 1) * period, abs(ticks - exact) * period
        if ticks < need.least_ticks or span < need.least_span:
            continue
        if period > max(COARSEST_TICK * aim_s * hz, need.only_period) and not (
            value.assumed and aim_s < BRISK_FRAME_S
        ):
            continue
        early_start = need.gated and period == 1
        confirmed = need.may_confirm and period <= 2 and span < least_pulse + early_start
        shortest = span + need.pulse + 2 * confirmed - early_start
        if need.sampled:
            shortest = (span // need.scan - 1) * need.scan
        clocks = (span + need.early, span + period + need.late)
        count = Count(value, ticks, period, clocks, need.analog_s, shortest=shortest, confirmed=confirmed)
        room = min(count.drift(hz))
        centred = error <= max((MEAN_ERROR - 0.02) * aim_s * hz, need.scan / 2)
        # A delay of a few clocks has little choice: as a last resort, its pulses count at the nominal clock.
        lenient = confirmed and least_pulse > shortest >= least_pulse / (1 + CLOCK_TOLERANCE) - 1e-6
        if (
            room >= CLOCK_TOLERANCE + GUARD
            and centred
            and (need.any_pulse or lenient or shortest >= least_pulse)
        ):
            options.append((error / (aim_s * hz) - min(room, 0.25) + 10 * lenient, count))
    return options


def _choices(part: Part, need: _Need, periods: list[int]) -> list[tuple[float, Count]]:
    if need.value.capacitor:
        return [(0, _on_oscillator(part, need))]
    if need.value.setpoint == 0:
        return [(0, Count(need.value, 1, 1, (0, 0)))]
    usable = [need.only_period] if need.only_period else [p for p in periods if p >= need.least_period]
    aim = need.value.setpoint * part.clock_hz
    usable = [period for period in usable if aim / 512 <= period <= aim or period == periods[-1]]
    options = [option for period in usable for option in _options(need, period, part.clock_hz)]
    if not options:
        raise _Unmet(need.value)
    fewest = min(count.bits for _, count in options)
    best = {}  # of each tick, the most accurate count for each width
    for price, count in sorted(options, key=lambda option: option[0]):
        if count.bits <= fewest + 1 + (count.period <= 8):
            best.setdefault((count.period, count.bits, count.ticks == 1 << count.bits), (price, count))
    return list(best.values())


def _cells(*counts: Count) -> float:
    """Roughly the logic cells of one counter that times all of these."""
    bits = max(count.bits for count in counts)
    wraps = all(count.ticks == 1 << bits for count in counts)
    return bits + len({count.tick for count in counts}) + len({count.ticks for count in counts}) - wraps


def _oscillator_timing(
    part: Part, periods: list[int], counted: list[tuple[_Need, Count]]
) -> OscillatorTiming:
    # However small the capacitor, a count must outlast the scan's blind time.
    spans = [(2 * max(n.least_span, 2 * n.least_period * bool(n.scan)), c.ticks - 1) for n, c in counted]
    half = max([4, *(math.ceil(span / 4 / max(ticks, 1)) for span, ticks in spans)])
    slowest = max(counted, key=lambda pair: pair[1].ticks)[1]
    fallback = [p for p in periods if 2 * half <= p <= FALLBACK_S * part.clock_hz / slowest.ticks]
    watchdog = [p for p in periods if p >= WATCHDOG_S * part.clock_hz]
    too_fast = any(
        c.value.high and c.ticks * 2 * half / part.clock_hz > 0.85 * c.value.high for _, c in counted
    )
    if not fallback or not watchdog or too_fast:
        raise _Unmet(slowest.value)
    return OscillatorTiming(watchdog[0], fallback[-1], half)


def _full_width(part: Part, count: Count) -> Count:
    clocks = max(1, round(count.value.setpoint * part.clock_hz) - LATENCY)
    return count if count.oscillator else replace(count, ticks=clocks, period=1)


def _plan(part: Part, frame: Frame, slow_bits: int, baseline: bool) -> Plan:
    periods = [1 << bit for bit in range(frame.binary_bits + 1)]
    periods = sorted({*periods, *(frame.clocks << bit for bit in range(slow_bits + 1))})
    counted: list[tuple[_Need, Count]] = []

    def choose(*needs: _Need) -> list[Count]:
        """The cheapest counts for delays that share a counter."""
        mixes = product(*(_choices(part, need, periods) for need in needs))
        best = min(
            mixes, key=lambda mix: _cells(*(count for _, count in mix)) + sum(price for price, _ in mix)
        )
        counts = [
            _full_width(part, count) if baseline and not need.only_period else count
            for need, (_, count) in zip(needs, best, strict=True)
        ]
        counted.extend(zip(needs, counts, strict=True))
        return counts

    faults = {}
    for p in part.protections:
        off_time = choose(_Need(p.off_time, 1, 2, 1, analog_s=(0.0, 0.0))) if p.off_time else []
        faults[p.name] = FaultTiming(*choose(*_fault_needs(part, frame, p)), *off_time)
    delays = {need.value.symbol: choose(need)[0] for need in _other_needs(part, frame)}
    oscillators = {
        o.name: _oscillator_timing(part, periods, [pair for pair in counted if pair[1].oscillator == o.name])
        for o in part.oscillators
    }
    used = sorted(c.period for _, c in counted)
    start = next((p for p in (*used, *periods) if 8 <= p <= max(16, 0.02 * part.clock_hz)), 0)
    least_test = max(
        TEST_TICK_S * part.clock_hz, frame.window_clocks * frame.scans_cells, 2 * frame.round_clocks
    )
    test = next((p for p in periods if p >= least_test), periods[-1])
    if not start or (frame.scans_cells and frame.window_clocks not in periods):
        raise _Unmet(part.protections[0].delay)
    return Plan(part, frame, faults, delays, oscillators, start, test)


def _price(plan: Plan, slow_bits: int) -> tuple[float, float]:
    frame, part = plan.frame, plan.part
    bits = frame.binary_bits + (frame.modulus - 1).bit_length() + slow_bits + 1.5 * (frame.modulus > 1)
    bits += sum(
        _cells(t.trip, t.release) + (_cells(t.off_time) if t.off_time else 0) for t in plan.faults.values()
    )
    bits += sum(map(_cells, plan.delays.values())) + len({count.period for count in plan.counts}) / 2
    sluggish = frame.scans_cells and frame.clocks > BRISK_FRAME_S * part.clock_hz
    return bits + 100 * sluggish + slow_bits / 100, frame.clocks


def _refusal(part: Part, value: Value) -> InputError:
    low, high = ("-" if v is None else format_quantity(v, "s") for v in (value.low, value.high))
    clock = format_quantity(part.clock_hz, "Hz", 6)
    advice = "raise F_CLK or widen the row"
    if value.symbol in ("T_OW", "T_OWR", "T_BAL"):
        advice = "raise F_CLK, or make the input filter (R_VC, C_VC) smaller"
    return InputError(
        f"{part.name}: {value.symbol} ({low} to {high}) cannot be met at every phase "
        f"with F_CLK = {clock} ± {CLOCK_TOLERANCE:.0%}; {advice}"
    )


@lru_cache(maxsize=64)
def plan_timing(part: Part, *, baseline: bool = False) -> Plan:
    """The cheapest plan. Raises `InputError`, naming the row, where the clock cannot meet a window.

    With `baseline`, each delay counts single clocks: the yardstick for what the shared prescaler saves.
    """
    for p in part.protections:  # the synchroniser alone may be too slow, whatever the frame
        for value in (p.delay, p.release_delay):
            if value.high and value.high * part.clock_hz < (LATENCY + 1) / (1 - CLOCK_TOLERANCE):
                raise _refusal(part, value)
    plans: list[tuple[tuple[float, float], Frame, int]] = []
    unmet: list[Value] = []
    clocked_s = [p.delay.setpoint / 2 for p in part.protections if not p.delay.capacitor]
    longest_s = max([2 * WATCHDOG_S * bool(part.oscillators), *clocked_s])  # the slowest tick worth having
    for frame in _frames(part):
        most = max(1, math.ceil(math.log2(max(longest_s * part.clock_hz / frame.clocks, 8))))
        for slow_bits in range(most, max(most - 4, 0), -1):
            try:
                plans.append((_price(_plan(part, frame, slow_bits, False), slow_bits), frame, slow_bits))
            except _Unmet as error:
                unmet += [error.value] * (slow_bits == most)
                break
    if not plans and unmet:
        raise _refusal(part, unmet[0])
    if not plans:
        raise InputError(
            f"{part.name}: no scan of up to {LONGEST_FRAME_S * 1e3:.0f} ms lets the input filter settle; "
            "raise F_CLK, or make R_VC or C_VC smaller"
        )
    _, frame, slow_bits = min(plans, key=lambda entry: entry[0])
    return _plan(part, frame, slow_bits, baseline)
