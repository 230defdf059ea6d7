"""Timing and the table of ratios, shared by the speed benchmarks."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from importlib import import_module
from multiprocessing import get_context

_HEADINGS = ("Work", "pdwatch", "Compared with", "Its figure", "Ratio", "Target", "Load")


@dataclass(frozen=True)
class Ratio:
    """One row. The target is to be `faster` than the peer by a factor, or to need `at_most` a multiple."""

    work: str
    ours: float
    peer: str
    theirs: float
    faster: float | None = None
    at_most: float | None = None
    unit: str = "s"
    load: float = field(default_factory=lambda: os.getloadavg()[0])

    @property
    def missed(self):
        most = 1 / self.faster if self.faster else self.at_most
        return most is not None and not self.ours <= most * self.theirs

    def cells(self):
        if self.faster or (self.at_most is None and self.theirs > 1.5 * self.ours):
            ratio, target = f"{_number(self.theirs / self.ours)} times faster", self.faster
        else:
            ratio, target = f"{self.ours / self.theirs:.2f} times as much", self.at_most
        verdict = "" if target is None else f"{target:g}: {'**missed**' if self.missed else 'met'}"
        ours, theirs = (f"{_number(each)} {self.unit}" for each in (self.ours, self.theirs))
        return self.work, ours, self.peer, theirs, ratio, verdict, f"{self.load:.1f}"


def timed(work, repeats=1):
    """The shortest of `repeats` wall-clock times of `work()`, and its last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def apart(work, *arguments, **options):
    """Call in a new process, which leaves this one's memory as it was."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments, **options).result()


def ratios_of(name):
    return list(import_module(f"benchmarks.{name}").ratios())


def require_agreement(peer, difference, tolerance):
    """Being faster counts only with the same answer."""
    if not difference <= tolerance:
        raise ArithmeticError(f"The results differ from those of {peer} by {difference:.1e}.")


def report(ratios):
    """Print them as a Markdown table, and exit with 1 if a target is missed."""
    ratios = list(ratios)
    print(f"| {' | '.join(_HEADINGS)} |\n{'|---' * len(_HEADINGS)}|")
    for ratio in ratios:
        print(f"| {' | '.join(ratio.cells())} |")
    if missed := sum(ratio.missed for ratio in ratios):
        raise SystemExit(f"Targets missed: {missed}.")


def _number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 10 else f"{value:.2g}"
