"""Every `sh` and `python` block of the manual runs, page by page and in order, in an empty folder.

A `toml` block that starts with `# NAME.toml` is first saved under that name. Lines that install or test the project
are left to `.ci/run`, which does both in fresh environments.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SET_UP = re.compile(r"^(make|pip|conda) .*$", re.MULTILINE)
PLAIN_COMMAND = re.compile(r"fishopt (?P<arguments>[^<>|&;]+)(> (?P<output>\S+))?")


def bash(code):
    done = subprocess.run(["bash", "-e", "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def run_line(line, fishopt):
    """Bash reads a plain `fishopt` command, and it runs in this process, which has loaded the solvers already."""
    if not (plain := PLAIN_COMMAND.fullmatch(line)):
        bash(line)
        return
    run = fishopt(*bash(rf"printf '%s\0' {plain['arguments']}").split("\0")[:-1])
    assert run.code == 0, f"{line}\n{run.stdout}\n{run.stderr}"
    if plain["output"]:
        Path(plain["output"]).write_text(run.stdout, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, fishopt, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in SET_UP.sub("", code).replace("\\\n", "").splitlines():
                run_line(line, fishopt)
        elif name := re.match(r"# (\S+\.toml)\n", code):
            Path(name[1]).write_text(code, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_make_targets_exist(page):
    text = page.read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", BLOCK.sub("", text))
    assert [link for link in links if not (page.parent / link).exists()] == []
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"^make (\w+)", "".join(code for _, code in BLOCK.findall(text)), re.MULTILINE)) <= {*targets}
