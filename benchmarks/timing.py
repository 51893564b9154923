"""Timing two things side by side, and printing the ratio."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np

import remeta


class Metafor:
    def __init__(self):
        self._temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self._temporary.name)
        data = Path(remeta.datasets.__file__).parent
        command = ["Rscript", Path(__file__).with_name("peer.R"), data, self.folder]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.version = self.process.stdout.readline().strip()

    def seconds(self, task):
        print(task, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


@cache
def peer():
    return Metafor()


def seconds(function, least=0.3):
    if isinstance(function, str):
        return peer().seconds(function)
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < least:
        function()
        calls += 1
    return elapsed / calls


def race(first, second, rounds=7):
    """The best time of each. A string names a task of metafor's."""
    times = []
    for _ in range(rounds):
        # Rounds of equal length meet the same share of the machine's slow moments.
        first_time = seconds(first)
        times.append((first_time, seconds(second, min(max(first_time, 0.3), 10))))
    return np.min(times, axis=0)


def duration(value):
    return f"{value:.2f} s" if value >= 0.1 else f"{1000 * value:.3g} ms"


def row(name, ours, other, found, target="", met=None):
    verdict = {True: "met", False: "MISSED", None: ""}[met]
    print(
        f"| {name} | {ours} | {other} | {found} | {target} | {verdict} |",
        flush=True,
    )


def faster(name, ours, other, target, rounds=7):
    a, b = race(ours, other, rounds)
    row(name, duration(a), duration(b), f"{b / a:.2f}× as fast", f"≥ {target}", b / a >= target)


def costs(name, ours, unit, target, rounds=7):
    a, b = race(ours, unit, rounds)
    row(name, duration(a), duration(b), f"costs {a / b:.2f}×", f"≤ {target}", a / b <= target)


def peak(function, output=lambda result: 0):
    """The most megabytes that a call holds, beyond its `output`."""
    tracemalloc.start()
    result = function()
    used = (tracemalloc.get_traced_memory()[1] - output(result)) / 1e6
    tracemalloc.stop()
    return used


def memory(name, function, target, output=lambda result: 0):
    used = peak(function, output)
    row(name, f"{used:.0f} MB", "", "", f"< {target} MB", used < target)


def process(*arguments, **options):
    return lambda: subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, **options
    )


def peak_of_process(*arguments):
    """The resident megabytes of a Python process.

    It is started from a small one, since a process inherits its parent's peak.
    """
    code = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(process("-c", code, sys.executable, *arguments)().stdout) / 1000
