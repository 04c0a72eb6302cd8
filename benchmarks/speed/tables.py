"""The measurements, each as a Markdown table."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path

from .search import error, save_setting, saved_settings, search
from .timing import MEGABYTES, Contender, Timing, interleaved
from .works import ACCURACY, WORKS, Setting

ELEMENTS = (1000, 3000, 10_000)
COMMANDS = {"--help": "0.3 s", "list": "0.3 s", "solve sardinella-quota": ""}
CROSS_CHECK_LIMIT = 3


def markdown(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in (headings, ["---"] * len(headings), *rows))


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 0.9995 else f"{1000 * value:.3g} ms"


def _outside_ipopt(timing: Timing) -> str:
    # IPOPT's time is by the clock, so the whole must be too.
    return f"{1 - timing.answer['ipopt_seconds'] / timing.wall:.0%}"


def _against(value: float, limit: str | int) -> str:
    return f"{limit}: {'met' if value <= Fraction(limit) else 'missed'}"


def _settings(name: str, peers: Mapping[str, Contender], references: list[float], again: bool) -> dict[str, Setting]:
    for peer in peers:
        if again or f"{name}/{peer}" not in saved_settings():
            print(f"Searching {peer}'s meshes for {name}", file=sys.stderr)
            save_setting(f"{name}/{peer}", search(peers[peer], WORKS[name], references))
    return {peer: setting for peer in peers if (setting := saved_settings()[f"{name}/{peer}"])}


def peers_tables(
    names: Sequence[str], ours: Contender, peers: Mapping[str, Contender], repeats: int, search_again: bool
) -> str:
    """The ratios to the fastest peer, and then what each contender did. A time counts only if J is accurate."""
    ratios, details = [], []
    for name in names:
        work = WORKS[name]
        references = [work.objective] if work.objective else ours.time("references", work.sample()).answer
        # Only CasADi keeps its NLP and derivatives from one solve to the next.
        rivals = {peer: found for peer, found in peers.items() if peer == "CasADi" or not work.variants}
        if isinstance(work.model, str):
            rivals = {"CasADi": Contender(f"{__package__}.with_casadi_others")} if "CasADi" in peers else {}
        settings = _settings(name, rivals, references, search_again)
        calls = {peer: partial(rivals[peer].time, "solve", work, setting) for peer, setting in settings.items()}
        timings = interleaved({"fishopt": partial(ours.time, "solve", work), **calls}, repeats)
        times = {who: timing.cpu / (len(work.variants) or 1) for who, timing in timings.items()}
        errors = {who: error(timing, references) for who, timing in timings.items()}
        ours_mesh = "{elements:,} × {degree} LGR at the end".format(**timings["fishopt"].answer)
        details += [
            [name, who, settings.get(who, ours_mesh), seconds(times[who]), f"{errors[who]:.1e}"] for who in times
        ]
        details += [[name, peer, "no mesh tried reaches the accuracy", "", ""] for peer in rivals if peer not in times]
        best = min((peer for peer in settings if errors[peer] <= ACCURACY), key=lambda p: times[p], default=None)
        verdict = ["none", ""]
        if best:
            ratio = times["fishopt"] / times[best]
            marks = [_against(ratio, goal) if errors["fishopt"] <= ACCURACY else "inaccurate" for goal in work.goals]
            verdict = [f"{best} {seconds(times[best])}", f"{ratio:.2f}", *marks]
        verdict += [""] * (4 - len(verdict))
        ratios.append([work.title, seconds(times["fishopt"]), _outside_ipopt(timings["fishopt"]), *verdict])
    summary = markdown(["Work", "fishopt", "Outside IPOPT", "Fastest peer", "Ratio", "Reach", "Aim"], ratios)
    return summary + "\n" + markdown(["Work", "Solver", "Elements × points", "Time", "Error of J"], details)


def elements_table(ours: Contender, repeats: int) -> str:
    """Each size, with its growth over the smallest in brackets."""
    timings = interleaved({size: partial(ours.time, "elements", size) for size in ELEMENTS}, repeats)
    first = timings[ELEMENTS[0]]
    rows = [
        [f"{size:,}", f"{timing.answer['variables']:,}", _outside_ipopt(timing), *_growth(timing, first)]
        for size, timing in timings.items()
    ]
    return markdown(["Elements", "NLP variables", "Outside IPOPT", "Time", "Memory added", "Peak memory"], rows)


def _growth(timing: Timing, first: Timing) -> list[str]:
    return [
        f"{seconds(timing.cpu)} (×{timing.cpu / first.cpu:.1f})",
        f"{timing.growth:,.0f} MB (×{timing.growth / first.growth:.1f})",
        f"{timing.peak:,.0f} MB",
    ]


def cross_check_table(ours: Contender, repeats: int) -> str:
    """`cross_check`, its own direct solve included, in units of `solve_direct`."""
    problems = [(work.problem, work.scenario) for work in WORKS.values() if work.scenario]
    rows = []
    for problem in problems + [(name, None) for name in ours.time("bundled_names").answer]:
        calls = {method: partial(ours.time, method, *problem) for method in ("direct", "both")}
        direct, both = interleaved(calls, repeats).values()
        ratio = both.cpu / direct.cpu
        times = [seconds(direct.cpu), _outside_ipopt(direct), seconds(both.cpu), both.answer["status"]]
        rows.append([f"`{problem[1] or problem[0]}`", *times, f"{ratio:.1f}", _against(ratio, CROSS_CHECK_LIMIT)])
    return markdown(["Problem", "Direct", "Outside IPOPT", "Cross-check", "Status", "Ratio", "Limit"], rows)


def commands_table(repeats: int) -> str:
    """Whole processes, from start to exit, with imports and reports."""
    timings = interleaved({command: partial(_run, command) for command in COMMANDS}, repeats)
    rows = [
        [f"`fishopt {command}`", seconds(t.wall), seconds(t.cpu), f"{t.peak:.0f} MB", COMMANDS[command]]
        for command, t in timings.items()
    ]
    return markdown(["Command", "Clock time", "CPU time", "Peak memory", "Limit"], rows)


def _run(command: str) -> Timing:
    arguments = [str(Path(sys.executable).with_name("fishopt")), *command.split()]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), arguments)
    peak = usage.ru_maxrss * MEGABYTES
    return Timing(usage.ru_utime + usage.ru_stime, wall, peak, peak, None)
