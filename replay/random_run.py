"""The random regression on a bench, whichever engine stands behind it."""

from dataclasses import dataclass, field
from random import Random

from ..cocotb_tests import Bench
from ..parts import FETS, InputError, Part
from .player import play
from .random_coverage import Coverage
from .random_goals import Goals
from .random_script import stimulus_of
from .random_stimulus import random_steps
from .reference import Bin, Change, Mismatch, Verdict, check
from .reference_inputs import Timing
from .reference_pins import Row
from .stimulus import Stimulus

__all__ = ["Outcome", "Plan", "check_stimulus", "regress"]

Steps = list[tuple[Row, float]]


@dataclass(frozen=True)
class Plan:
    seed: int = 1
    runs: int = 20  # stimuli
    most_runs: int = 0  # go on up to this many while a bin is empty
    shrink_s: float = 600.0  # simulated time to spend on making a failing stimulus shorter
    expected: Part | None = None  # judge by this part and not the bench's, to see that a difference is found


@dataclass
class Outcome:
    """The regression ends at its first mismatch."""

    runs: int = 0
    simulated_s: float = 0.0
    hits: dict[Bin, int] = field(default_factory=dict)
    excluded: dict[Bin, str] = field(default_factory=dict)
    mismatch: Mismatch | None = None
    stimulus: Stimulus | None = None  # the one that shows the mismatch

    @property
    def empty(self) -> list[Bin]:
        return [goal for goal, hits in self.hits.items() if not hits]


def _scan_s(bench: Bench) -> float:
    return bench.plan.frame.clocks / bench.clock_hz


async def check_stimulus(bench: Bench, stimulus: Stimulus, expected: Part | None = None) -> Verdict:
    """Power up, play the stimulus and judge the outputs. A failed check of the bench is a mismatch too."""
    if bench.corner != "typ" or bench.noise_v:
        raise InputError("the reference model knows only the typical corner, without noise")
    changes: list[Change] = []
    before: set[str] = set()

    def listen(bench: Bench) -> None:
        nonlocal before
        now = bench.faults | {name for name in (*FETS, "sleep") if bench.output(name)}
        now |= {f"balance{cell}" for cell in bench.balancing}
        changes.extend(Change(bench.now, name, name in now) for name in now ^ before)
        before = now

    bench.listeners.append(listen)
    try:
        await play(bench, stimulus)
    except AssertionError as error:
        return Verdict([Mismatch(bench.now, "the bench", f"finds that {error}")], [])
    finally:
        bench.listeners.remove(listen)
    return check(expected or bench.part, stimulus, changes, _scan_s(bench))


def _until(steps: Steps, time_s: float) -> Steps:
    kept: Steps = []
    for row, lasts_s in steps:
        if time_s > 0:
            kept.append((row, min(lasts_s, time_s)))
        time_s -= lasts_s
    return kept


async def _shrunk(bench: Bench, steps: Steps, found: Mismatch, plan: Plan) -> tuple[Steps, Mismatch]:
    """Leave out ever shorter runs of rows, while the same signal still goes wrong in the same way."""
    after_s, budget_s = 0.5, plan.shrink_s  # the run goes on a little, to show what happens next
    size = len(steps := _until(steps, found.time_s + after_s))
    while (size := size // 2) and budget_s > 0:
        first = 0
        while first < len(steps) and budget_s > 0 and len(steps) > size:
            stimulus = stimulus_of(shorter := steps[:first] + steps[first + size :])
            budget_s -= max(stimulus.duration_s, 1.0)
            mismatches = (await check_stimulus(bench, stimulus, plan.expected)).mismatches
            if mismatches and mismatches[0][1:] == found[1:]:
                found = mismatches[0]
                steps = _until(shorter, found.time_s + after_s)
            else:
                first += size
    return steps, found


async def regress(bench: Bench, plan: Plan) -> Outcome:
    """Check random stimuli, each from power-up. The same plan on the same RTL gives the same stimuli."""
    part = plan.expected or bench.part
    goals, timing = Goals(part), Timing(part, _scan_s(bench))
    coverage, outcome = Coverage(goals.bins), Outcome(excluded=goals.excluded)
    while outcome.runs < plan.runs or (coverage.empty and outcome.runs < plan.most_runs):
        steps = random_steps(goals, timing, Random(f"{plan.seed} {outcome.runs}"), coverage.empty)
        stimulus = stimulus_of(steps)
        verdict = await check_stimulus(bench, stimulus, plan.expected)
        outcome.runs += 1
        outcome.simulated_s += stimulus.duration_s
        if verdict.mismatches:
            steps, outcome.mismatch = await _shrunk(bench, steps, verdict.mismatches[0], plan)
            outcome.stimulus = stimulus_of(steps)
            break
        coverage.sample(verdict.bins)
    outcome.hits = coverage.hits
    return outcome
