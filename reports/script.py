"""A problem as a short Pyomo.DAE script, for a student to read, run and change.

None of a user's text becomes code. Formulas are written afresh from their parse trees, names are replaced where they
would clash, and titles and labels go only in comments, on one line each.
"""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

from ..models import Control, FreeHorizon, Problem, State
from ..models.problem.problem import Formula
from ..models.transcription.script_plan import Plan, plan
from .python_code import Names, comment, literal

SMALL = 0.02

_OPENING = '''"""An optimal control problem in Pyomo.DAE, written by fishopt export.

Pyomo builds the model and turns it into a nonlinear program. fishopt only hands that to IPOPT.
"""

import math

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from fishopt.solve import solve_model
'''

_PERIODS = '''

def period_ends(step):
    """The element edges at which periods of this length end. The last period may be short."""
    return sorted({min(max(round(k * step / dt), 1), ELEMENTS) for k in range(1, math.ceil(horizon / step) + 1)})
'''


def script(problem: Problem, elements: int | None = None, degree: int = 3) -> str:
    """The text of a script that solves the problem on a uniform mesh and prints its objective."""
    parts = _Script(problem, plan(problem, elements, degree), Names(problem))
    sections = (parts.numbers(), parts.time(), parts.unknowns(), parts.equations(), parts.limits(), parts.solution())
    text = "\n".join([_OPENING, *(line for section in sections for line in section)]) + "\n"
    text = re.sub("\n{4,}", "\n\n\n", text)
    return text if "math." in text else text.replace("import math\n\n", "", 1)


def _says(words: str) -> list[str]:
    """A comment of fishopt's own, after a blank line."""
    return ["", *textwrap.wrap(words, 118, initial_indent="# ", subsequent_indent="# ")]


def _about(item: State | Control) -> str:
    words = ", ".join(part for part in (item.label, item.unit) if part)
    return f"  {comment(words)}" if words else ""


def _rule(kind: str, name: str, body: str, *notes: str, at_start: bool = False) -> list[str]:
    """A component with one member at each point j. Radau has no equation at the first point."""
    skip = [] if at_start else ["    if j == 0:", f"        return pyo.{kind}.Skip"]
    return ["", "", *notes, f"@m.{kind}(m.mesh)", f"def {name}(m, j):", *skip, f"    return {body}", "", ""]


@dataclass(frozen=True)
class _Script:
    problem: Problem
    plan: Plan
    names: Names

    def code(self, formula: Formula | None, point: str = "j") -> str:
        return "None" if formula is None else self.names.code(formula, point)

    def numbers(self) -> Iterator[str]:
        problem, named = self.problem, {**self.problem.parameters, **self.problem.definitions}
        yield from (comment(words) for words in (problem.title, problem.source) if words)
        if self.names.changed:
            yield comment("Renamed, to keep clear of Python and Pyomo: " + ", ".join(self.names.changed))
        if problem.constants:
            yield from _says("Parameters")
            yield from (f"{self.names[name]} = {self.code(named[name])}" for name in self.plan.constants)
        yield from _says("The mesh. More elements give a more accurate answer.")
        yield f"ELEMENTS = {self.plan.elements}"
        yield f"POINTS = {self.plan.degree}  # Radau collocation points in each element"

    def time(self) -> Iterator[str]:
        horizon = self.problem.objective.horizon
        yield from ("", "m = pyo.ConcreteModel()")
        yield from _says(
            "Pyomo rounds a ContinuousSet to six decimals, so this one counts elements: point j is at time j*dt."
        )
        yield "m.mesh = ContinuousSet(initialize=range(ELEMENTS + 1))"
        if isinstance(horizon, FreeHorizon):
            limits, start = f"({self.code(horizon.min)}, {self.code(horizon.max)})", literal(self.plan.horizon)
            yield f"m.horizon = pyo.Var(bounds={limits}, initialize={start})  # the final time is chosen too"
            yield "dt = m.horizon / ELEMENTS"
        else:
            yield from (f"horizon = {self.code(horizon)}", "dt = horizon / ELEMENTS")

    def _variable(self, name: str, item: State | Control) -> str:
        floor = 0 if item.min is None and name in self.plan.positive else item.min
        bounds = "" if floor is None and item.max is None else f"bounds=({self.code(floor)}, {self.code(item.max)}), "
        start = literal(self.plan.starts[name])
        return f"m.{self.names[name]} = pyo.Var(m.mesh, {bounds}initialize={start}){_about(item)}"

    def unknowns(self) -> Iterator[str]:
        problem, names = self.problem, self.names
        yield from _says("States and controls. The starting values are a first guess, and tell the solver their sizes.")
        yield from (
            self._variable(name, item) for table in (problem.states, problem.controls) for name, item in table.items()
        )
        yield f"m.payoff = pyo.Var(m.mesh, initialize={literal(self.plan.payoff)})  # the objective's integral so far"
        yield from _says("Slopes, per element")
        yield from (f"m.{names.slopes[name]} = DerivativeVar(m.{names[name]})" for name in problem.states)
        yield "m.dpayoff = DerivativeVar(m.payoff)"
        yield from self._scales()
        yield from _says("Collocation: each state becomes a polynomial on each element, and each slope its derivative.")
        yield 'collocation = pyo.TransformationFactory("dae.collocation")'
        yield 'collocation.apply_to(m, nfe=ELEMENTS, ncp=POINTS, scheme="LAGRANGE-RADAU")'

    def _scales(self) -> Iterator[str]:
        names, starts = self.names, self.plan.starts
        groups = [([names[x], names.slopes[x]], starts[x]) for x in self.problem.states]
        groups += [([names[u]], starts[u]) for u in self.problem.controls]
        groups.append((["payoff", "dpayoff"], self.plan.payoff))
        if small := [(group, abs(size)) for group, size in groups if 0 < abs(size) < SMALL]:
            yield from _says("The solver takes a small starting value for a rough guess. These really are small.")
            yield "m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)"
            for group, size in small:
                yield " = ".join([*(f"m.scaling_factor[m.{name}]" for name in group), f"1 / {literal(size)}"])

    def _discounted(self, formula: Formula, point: str) -> str:
        discount = self.problem.objective.discount
        if discount == 0:
            return self.names.factor(formula, point)
        return f"pyo.exp(-{self.names.factor(discount, point)} * {point} * dt) * {self.names.factor(formula, point)}"

    def equations(self) -> Iterator[str]:
        problem, names = self.problem, self.names
        # Python would stop at 1/t or log(t), which the model needs only for t > 0.
        timeless = "t" not in problem.names_in(self.plan.definitions)
        for name in self.plan.definitions:
            yield from _rule("Expression", names[name], self.code(problem.definitions[name]), at_start=timeless)
        for k, (name, state) in enumerate(problem.states.items()):
            equation = f"m.{names.slopes[name]}[j] == dt * {names.factor(state.rate, 'j')}"
            notes = () if k else ("# The differential equations hold at every point but the first.",)
            yield from _rule("Constraint", names.new(f"{names[name]}_rate"), equation, *notes)
        earned = f"m.dpayoff[j] == dt * {self._discounted(problem.objective.payoff, 'j')}"
        yield from _rule("Constraint", "payoff_rate", earned, "# The integral is one more state, and just as accurate.")
        for condition in problem.path_conditions:
            if condition.name.startswith("constraints."):
                inequality = f"{self.code(condition.left)} {condition.relation} {self.code(condition.right)}"
                yield from _rule("Constraint", names.new(condition.name.partition(".")[2]), inequality)

    def limits(self) -> Iterator[str]:
        problem, names = self.problem, self.names
        yield from _says("The start and the end")
        yield "m.ends = pyo.ConstraintList()"
        yield from (f"m.ends.add(m.{names[name]}[0] == {self.code(x.initial)})" for name, x in problem.states.items())
        yield "m.ends.add(m.payoff[0] == 0)"
        for condition in problem.end_conditions:
            yield f"m.ends.add(m.{names[condition.left]}[ELEMENTS] {condition.relation} {self.code(condition.right)})"
        stepped = {name: control for name, control in problem.controls.items() if control.step is not None}
        if stepped or self.plan.held:
            yield from (
                (_PERIODS, "", "m.held = pyo.ConstraintList()") if stepped else ("", "m.held = pyo.ConstraintList()")
            )
        if self.plan.held:
            yield "# A control that enters linearly takes one value per element, or it would chatter on a singular arc."
            yield from ("for j in m.mesh:", "    if j != math.ceil(j):")
            yield from (f"        m.held.add(m.{names[u]}[j] == m.{names[u]}[math.ceil(j)])" for u in self.plan.held)
        for name, control in stepped.items():
            yield from self._periods(f"m.{names[name]}", control)

    def _periods(self, variable: str, control: Control) -> Iterator[str]:
        yield from _says(f"{variable} keeps one value through each period.")
        yield f"edges = period_ends({self.code(control.step)})"
        yield "for j in m.mesh:"
        yield "    if j not in edges:"
        yield f"        m.held.add({variable}[j] == {variable}[next(k for k in edges if k > j)])"
        if control.max_change is not None:
            before = "" if control.previous is None else f"[{self.code(control.previous)}] + "
            change = self.names.factor(control.max_change, "j")
            yield "# Its change from one period to the next is capped."
            yield f"levels = {before}[{variable}[k] for k in edges]"
            yield "for k in range(1, len(levels)):"
            yield f"    m.held.add(levels[k] >= (1 - {change}) * levels[k - 1])"
            yield f"    m.held.add(levels[k] <= (1 + {change}) * levels[k - 1])"

    def solution(self) -> Iterator[str]:
        objective = self.problem.objective
        total = "m.payoff[ELEMENTS]"
        if objective.terminal is not None:
            total += f" + {self._discounted(objective.terminal, 'ELEMENTS')}"
        sense = "maximize" if objective.sense > 0 else "minimize"
        yield from ("", f"m.objective = pyo.Objective(expr={total}, sense=pyo.{sense})")
        yield from ("", 'if __name__ == "__main__":', "    solve_model(m)")
        first = self.names[next(iter(self.problem.states))]
        yield f"    # The optimal path is now in pyo.value(m.{first}[j]) and so on. Controls start at j > 0."
        yield "    # m.dual has each constraint's multiplier, and m.dual[m.ends[1]] is the first state's shadow price."
        yield '    print("objective:", pyo.value(m.objective))'
