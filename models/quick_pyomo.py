"""Import this before Pyomo, which otherwise loads `scipy.stats`: a sixth of a solve's start-up, and never used here.

Pyomo asks for it once, when it and SciPy have both been imported. An empty module stands in for that moment. SciPy
still loads the real one whenever anything uses it.
"""

import sys
from importlib import import_module
from types import ModuleType

if "scipy.stats" not in sys.modules:
    import_module("scipy")
    sys.modules["scipy.stats"] = ModuleType("scipy.stats")
    try:
        import_module("pyomo.common.dependencies")
    finally:
        del sys.modules["scipy.stats"]
