"""Many solves of one problem, over a grid or a table of parameter values.

cases → chunks → executors → results: the cases are cut into chunks that `solving` works through from warm starts or by
`stacking`, on `local` processes or a Dask `cluster`; the `runner` writes each outcome to the `journal` as it arrives.
"""

from .cluster import DaskCluster
from .executors import Executor, InProcess
from .local import LocalProcesses
from .results import Case, Outcome, Sweep
from .runner import sweep

__all__ = ["Case", "DaskCluster", "Executor", "InProcess", "LocalProcesses", "Outcome", "Sweep", "sweep"]
