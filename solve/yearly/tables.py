"""The solvers carry a table's end pieces on beyond it. An answer must stay inside."""

import numpy as np

from ...models.formulas.expressions import evaluate
from ...models.problem.values import outside_table
from ...models.theory.yearly import Plan
from ...models.yearly.recursion import ARRAYS
from ..checks.tolerances import VIOLATION


@np.errstate(all="ignore")
def check_tables(plan: Plan) -> None:
    """Raise `InputError` if the plan asks a table for a value that it does not have."""
    recursion, problem = plan.recursion, plan.recursion.problem
    for formulas, periods in ((problem.running_formulas, slice(-1)), ([problem.objective.terminal], slice(-1, None))):
        nodes = [node for node in problem.nodes_in(formulas) if node.op == "table" and recursion.uses(node)]
        if not nodes:
            continue
        values = dict(zip(recursion.carried, plan.y[:, periods], strict=True)) | {"t": recursion.times[:-1][periods]}
        values |= dict(zip(problem.controls, plan.u if periods.start is None else plan.u[:, -1:], strict=True))
        scope = problem.scope(values, ARRAYS)
        for node in nodes:
            (low, high), arguments = problem.tables[node.value].pieces.span, evaluate(node.args[0], scope, ARRAYS)
            beyond = np.nan_to_num(np.maximum(low - arguments, arguments - high))
            if beyond.max() > VIOLATION * (high - low):
                where = outside_table(problem, node.value, float(arguments[beyond.argmax()]))
                raise problem.error(f"on the best plan, {where}")
