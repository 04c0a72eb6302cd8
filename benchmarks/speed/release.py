"""This checkout and the first release as two commands, to be timed side by side as whole processes.

Each is copied to a temporary folder and compiled to bytecode, as pip would install it. Both use this environment's
libraries.
"""

import argparse
import compileall
import io
import os
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

RELEASE = "eddda2c"
CHECKOUT = Path(__file__).parents[2]
PACKAGES = ("models", "data", "solve", "reports", "cli")


@dataclass(frozen=True)
class Run:
    """Seconds by the clock, and of CPU in the process and in those children that it waited for."""

    wall: float
    cpu: float
    stdout: str


@dataclass(frozen=True)
class Version:
    """`folder` holds the package `fishopt`. Commands run in it, so what they write is removed with it."""

    folder: Path

    def run(self, *arguments: str) -> Run:
        """One `fishopt` command line, which must succeed."""
        command = [sys.executable, "-P", "-c", "from fishopt.cli.main import main; main()", *arguments]
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        cpu, wall = _children_cpu(), time.perf_counter()
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"fishopt {' '.join(arguments)} ended with code {done.returncode}:\n{done.stderr}")
        return Run(time.perf_counter() - wall, _children_cpu() - cpu, done.stdout)


def add_release_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", type=Path, help=f"a checkout of the release; by default `git archive {RELEASE}`")


@contextmanager
def versions(release: Path | None = None, bytecode: bool = True) -> Iterator[tuple[Version, Version]]:
    """The present code, and the release."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        release = release or _archived(scratch / "archive")
        yield _installed(CHECKOUT, scratch / "present", bytecode), _installed(release, scratch / "release", bytecode)


def _archived(folder: Path) -> Path:
    done = subprocess.run(["git", "archive", RELEASE, *PACKAGES], cwd=CHECKOUT, capture_output=True)
    if done.returncode:
        sys.exit(f"This checkout's history lacks {RELEASE}. Give a checkout of that commit with --release.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def _installed(source: Path, folder: Path, bytecode: bool) -> Version:
    for package in PACKAGES:
        if not (source / package).is_dir():
            sys.exit(f"{source} is no checkout of fishopt: it has no folder {package}.")
        shutil.copytree(source / package, folder / "fishopt" / package, ignore=shutil.ignore_patterns("__pycache__"))
    if bytecode:
        compileall.compile_dir(folder, quiet=1)
    return Version(folder)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
