"""pdfLaTeX, for the tests of what `explain` writes."""

import shutil
import subprocess

import pytest


def compiled(document, folder):
    """The log of a run that met no error. Skips the test where there is no LaTeX."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex on PATH; Debian's texlive-latex-base is enough")
    (folder / "a.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "-draftmode", "a.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    return (folder / "a.log").read_text(errors="replace")
