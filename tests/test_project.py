"""The rules of the layout, and the files that must agree with pyproject.toml."""

import ast
import itertools
import subprocess
import sys
import tomllib
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIREMENTS = [Requirement(text) for text in PROJECT["dependencies"]]
MAY_IMPORT = {
    "models": {"models"},
    "data": {"data", "models"},
    "solve": {"solve", "data", "models"},
    "reports": {"reports", "solve", "data", "models"},
    "cli": {"cli", "reports", "solve", "data", "models"},
}


@cache
def imports(folder):
    """(file, absolute name) for everything that the code under a folder imports, inside functions too."""
    return list(_imports(folder))


def _imports(folder):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        package = ".".join(["fishopt", *file.parent.relative_to(ROOT).parts])
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((file, f"{module}.{alias.name}") for alias in node.names)


def loaded_after(code):
    """The modules in a new interpreter once it has run the code."""
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules, file=sys.stderr)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    ours = [(file, name) for file, name in imports(layer) if name.startswith("fishopt.")]
    assert [(file, name) for file, name in ours if name.split(".")[1] not in MAY_IMPORT[layer]] == []


def test_no_import_runs_in_a_circle():
    def module(file):
        return ".".join(["fishopt", *file.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")

    found = [(module(file), name) for layer in MAY_IMPORT for file, name in imports(layer)]
    modules, needs = {importer for importer, _ in found}, defaultdict(set)
    for importer, name in found:
        needs[importer] |= {name if name in modules else name.rpartition(".")[0]} & modules
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules)


def test_the_indirect_method_shares_nothing_with_the_direct():
    direct = ("pyomo", "cyipopt", "fishopt.solve.direct", "fishopt.solve.bridge", "fishopt.models.transcription")
    assert [(file, name) for file, name in imports("solve/indirect") if name.startswith(direct)] == []
    files = (ROOT / "solve/indirect").rglob("[!_]*.py")
    modules = (".".join(["fishopt", *file.relative_to(ROOT).with_suffix("").parts]) for file in files)
    loaded = loaded_after(f"import {', '.join(modules)}")
    assert [name for name in loaded if name.startswith(direct)] == []


def test_help_loads_no_heavy_library():
    loaded = loaded_after("from fishopt.cli.main import run; assert run(['--help']) == 0")
    assert not loaded & {"numpy", "scipy", "sympy", "pyomo", "pandas", "matplotlib"}


def test_the_conda_environment_matches_the_dependencies():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
    conda = {Requirement(text.replace("matplotlib-base", "matplotlib")) for text in environment["dependencies"]}
    pip = {Requirement(f"{r.name}{r.specifier}") for r in REQUIREMENTS if r.name != "cyipopt-wheels"}
    assert conda == pip | {Requirement("pip"), Requirement(f"python{PROJECT['requires-python']}")}


def test_every_platform_gets_exactly_one_cyipopt():
    wheels = {("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "arm64"), ("win32", "AMD64")}
    others = {("darwin", "x86_64"), ("win32", "ARM64"), ("linux", "ppc64le"), ("freebsd14", "amd64")}
    for (system, machine), python in itertools.product(wheels | others, ["3.11", "3.13", "3.14"]):
        platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
        chosen = [r.name for r in REQUIREMENTS if "cyipopt" in r.name and r.marker.evaluate(platform)]
        assert chosen == ["cyipopt-wheels" if (system, machine) in wheels and python != "3.14" else "cyipopt"]


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
