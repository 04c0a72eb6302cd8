"""What a solve leaves unloaded so as to start quickly, and that the libraries are whole afterwards."""

import subprocess
import sys
from textwrap import dedent

AFTERWARDS = """
import numpy, scipy.integrate, scipy.interpolate, scipy.stats
from fishopt.solve.checks.moves import linprog
from scipy.integrate import LSODA, quad
assert quad(numpy.exp, 0, 1)[0] > 1.7 and linprog([1], bounds=[(2, 3)]).fun == 2
assert scipy.stats.norm.cdf(0) == 0.5 and scipy.spatial.KDTree and scipy.fft.fft([1]) == 1
numpy.testing.assert_equal(LSODA, sys.modules["fishopt.solve.direct.constant_plans"].LSODA)
"""


def run_python(code, folder):
    command = [sys.executable, "-c", "import sys\n" + dedent(code) + AFTERWARDS]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_main_job_loads_only_what_it_needs(tmp_path):
    code = """
        from fishopt.cli.main import run
        assert run(["solve", "sardinella-quota"]) == 0
        needless = {"matplotlib", "pandas", "pyomo.environ", "scipy.optimize", "scipy.integrate", "scipy.stats"}
        assert not needless & {*sys.modules}, f"{needless & {*sys.modules}}: see solve/loading.py"
    """
    run_python(code, tmp_path)


def test_the_solvers_load_even_if_scipy_has_moved_a_name(tmp_path):
    code = """
        from fishopt.solve import loading
        del loading.HOMES["scipy.integrate"]["ode"]
        loading.HOMES["scipy.integrate"]["DOP853"] = "._gone"
        loading.load_solvers()
        assert {"fishopt.solve.pipeline", "scipy.integrate"} <= {*sys.modules}
    """
    run_python(code, tmp_path)
