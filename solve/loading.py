"""Load the solvers without the parts of SciPy that few runs use. For fishopt's own processes, not a user's session.

Importing `odeint` runs all of `scipy.integrate`, which brings in `optimize`, `special`, `spatial` and `fft`. That takes
longer than solving a small problem. So while the solvers load, those packages have stand-ins that know only the names
in these tables. Afterwards every import is an ordinary one. If a table is out of date, the only cost is time.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from typing import Any

HOMES: dict[str, dict[str, str]] = {
    "numpy.f2py": {},
    "numpy.testing": {},
    "scipy.fft": {},
    "scipy.integrate": {"odeint": "._odepack_py", "ode": "._ode", "DOP853": "._ivp", "LSODA": "._ivp"},
    "scipy.optimize": {"OptimizeResult": "._optimize"},
    "scipy.spatial": {},
}
"""The packages with a stand-in, and the names that can be had from one module of theirs alone."""
SELDOM_CALLED = {
    "scipy.fft": {"fft", "rfft"},
    "scipy.optimize": {"brentq", "least_squares", "linprog", "minimize", "nnls"},
}
"""Functions that are often imported and seldom called. The real package loads at the first call."""


def load_solvers() -> None:
    """Import `pipeline`, with the stand-ins if that works, and otherwise without."""
    with suppress(ImportError, AttributeError), ExitStack() as stack:
        for package in HOMES:
            if package not in sys.modules:
                stack.enter_context(_standing_in(package))
        import_module(".pipeline", __package__)
    import_module(".pipeline", __package__)


@contextmanager
def _standing_in(package: str) -> Iterator[None]:
    """The package as an empty module whose `__init__` has not been run. Whoever keeps it gets the real one's names."""

    def real(name: str) -> Any:
        return getattr(import_module(package), name)

    def known(name: str) -> Any:
        if name in SELDOM_CALLED.get(package, ()):
            return lambda *arguments, **keywords: real(name)(*arguments, **keywords)
        if name not in HOMES[package]:
            raise AttributeError(name)
        return getattr(import_module(HOMES[package][name], package), name)

    if (spec := find_spec(package)) is None:
        raise ImportError(package)
    parent, _, short_name = package.rpartition(".")
    stand_in = sys.modules[package] = vars(sys.modules[parent])[short_name] = module_from_spec(spec)
    vars(stand_in)["__getattr__"] = known
    try:
        yield
    finally:
        del sys.modules[package], vars(sys.modules[parent])[short_name]
        vars(stand_in)["__getattr__"] = real
