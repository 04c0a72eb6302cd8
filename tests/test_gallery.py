"""The gallery is what its script writes for today's bundled problems."""

import runpy
from pathlib import Path

from fishopt.data import bundled_names, load_problem

FOLDER = Path(__file__).parents[1] / "docs" / "gallery"
MAKE = runpy.run_path(str(FOLDER / "make.py"))
LARGEST_PICTURE = 12_000


def test_every_bundled_problem_has_a_question_a_small_picture_and_an_entry():
    names = sorted(bundled_names())
    assert sorted(MAKE["QUESTIONS"]) == names, "add a line to docs/gallery/questions.toml"
    assert sorted(file.stem for file in FOLDER.glob("*.png")) == names, "run docs/gallery/make.py"
    assert max(file.stat().st_size for file in FOLDER.glob("*.png")) < LARGEST_PICTURE
    page = FOLDER.with_suffix(".md").read_text(encoding="utf-8")
    assert page == MAKE["page"]({name: load_problem(name) for name in names}), "run docs/gallery/make.py"
    assert all(f"--from {name}`" in page for name in names)


def test_the_script_draws_a_picture():
    assert MAKE["picture"](load_problem("unstable-sweep")).startswith(b"\x89PNG")
