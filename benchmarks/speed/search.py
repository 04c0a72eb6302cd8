"""The quickest setting at which a peer reaches the accuracy."""

import json
import math
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from .timing import Contender, Failed, Timing
from .works import ACCURACY, CHECK_EVERY, FIXED_DEGREE, Setting, Work

SAVED = Path(__file__).with_name("settings.json")
LADDER = sorted({round(1.15**k) for k in range(66)})
"""The numbers of elements to try: 1, 2, 3, ... and then steps of 15%, up to 8,800."""
TOO_COARSE = 50
"""A failure on fewer elements may be the mesh's fault, so the search goes on."""
PATIENCE = 5.0
"""Seconds of CPU. A family whose meshes take longer than this is given up."""
SLOWER = 1.5
"""So is one that takes this many times the best so far."""
HOPELESS = 10 * ACCURACY
"""And one whose error, falling with the square of the step, would still be this on the finest mesh."""


def error(timing: Timing, references: Sequence[float]) -> float:
    """The largest relative error of the objectives, or of the sample of them that has references."""
    found = timing.answer["objectives"]
    sample = found if len(found) == len(references) else found[::CHECK_EVERY]
    return max(abs(value / exact - 1) for value, exact in zip(sample, references, strict=True))


def search(peer: Contender, work: Work, references: Sequence[float]) -> Setting | None:
    """For each family of meshes the coarsest that is accurate, by luck or not; then the quickest of those."""
    times: dict[Setting, float] = {}

    def attempt(setting: Setting) -> float:
        """Note the setting if it is accurate. Return its time, or infinity if finer meshes are not worth trying."""
        try:
            timing = peer.time("solve", work.sample(), setting, limit=60)
            if error(timing, references) <= ACCURACY:
                times[setting] = min(timing.cpu, *(peer.time("solve", work.sample(), setting).cpu for _ in range(2)))
                print(f"  {setting}: {times[setting]:.3g} s", file=sys.stderr)
        except Failed as failure:
            print(f"  {setting}: {failure}", file=sys.stderr)
            return 0.0 if setting.elements < TOO_COARSE else math.inf
        at_finest = error(timing, references) * (setting.elements / LADDER[-1]) ** 2
        return math.inf if setting.elements >= TOO_COARSE and at_finest > HOPELESS else timing.cpu

    for family in [Setting(work.elements, FIXED_DEGREE)] if work.elements else peer.families:
        for count in [work.elements] if work.elements else LADDER:
            setting = replace(family, elements=count)
            seconds = attempt(setting)
            if setting in times:
                attempt(replace(setting, barrier="adaptive"))
            if setting in times or seconds > min(PATIENCE, SLOWER * min(times.values(), default=math.inf)):
                break
    return min(times, key=lambda setting: times[setting], default=None)


def saved_settings() -> dict[str, Setting | None]:
    """What earlier searches found, under `work/peer`; None where no mesh reached the accuracy."""
    found = json.loads(SAVED.read_text(encoding="utf-8")) if SAVED.exists() else {}
    return {key: fields and Setting(**fields) for key, fields in found.items()}


def save_setting(key: str, setting: Setting | None) -> None:
    settings = sorted((saved_settings() | {key: setting}).items())
    lines = (f"  {json.dumps(name)}: {json.dumps(value and asdict(value))}" for name, value in settings)
    SAVED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
