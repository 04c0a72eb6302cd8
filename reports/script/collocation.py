"""A problem in continuous time as a Pyomo.DAE script."""

from collections.abc import Iterator

from ...models import Control, FreeHorizon, Problem
from ...models.problem.problem import Formula
from ...models.problem.roots import without_roots
from ...models.problem.validation import MAX_ELEMENTS
from ...solve.kinks.solver import smooth_form
from ...solve.pipeline import solve
from . import sections
from .code import PyomoCode, literal, pyomo_names
from .edges import edges_for, mesh
from .plan import continuous_plan, cut
from .sections import says

HIGHEST_DEGREE = 10
"""Pyomo's own collocation constants lose digits beyond this."""

_SUMMARY = """An optimal control problem in Pyomo.DAE, written by fishopt export.

Pyomo builds the model and turns it into a nonlinear program. fishopt only hands that to IPOPT."""
_SMOOTHED = (
    "IPOPT needs smooth formulas. So each abs, min, max or table of a variable is in the smooth form that fishopt "
    "found for it: one branch, a slack, a weight or a rounded corner. The forms suit this optimum. After a change to "
    "the parameters, export again."
)
_SUBSTITUTED = (
    "A root has no slope at zero, where IPOPT would stall. So m.{name} is the control as typed to the power {power:g}. "
    "To get the control back, raise it to the power 1/{power:g}."
)
_UNEVEN_NAMES = ("times", "time", "last", "breaks", "end", "count", "period", "cycle", "later", "np")


def collocation_script(problem: Problem, elements: int | None, degree: int) -> str:
    if not (1 <= degree <= HIGHEST_DEGREE and (elements is None or 1 <= elements <= MAX_ELEMENTS)):
        raise problem.error(
            f"a script's mesh has 1 to {MAX_ELEMENTS:,} elements and a degree from 1 to {HIGHEST_DEGREE}"
        )
    cut(problem)
    rooted = without_roots(problem)
    problem, exponents = (rooted.smooth, rooted.exponents) if rooted and rooted.needed else (problem, {})
    parts = _Script(smooth_form(problem, solve) if problem.kinked else problem, elements)
    code, plan = parts.code, parts.plan
    return sections.assembled(
        _SUMMARY,
        says(_SMOOTHED) * problem.kinked,
        *(says(_SUBSTITUTED.format(name=parts.names[name], power=power)) for name, power in exponents.items()),
        sections.numbers(code),
        says("The mesh. More elements give a more accurate answer."),
        [f"ELEMENTS = {parts.edges.elements}", f"POINTS = {degree}  # Radau collocation points in each element"],
        ["", "m = pyo.ConcreteModel()"],
        mesh(code, plan, parts.edges),
        sections.kinks(code, plan),
        sections.functions_of_time(code),
        sections.decisions(code, plan),
        *(parts.unknowns(), parts.equations(), parts.periods(), parts.conditions(), parts.ends(), parts.solution()),
    )


def _rule(kind: str, name: str, *body: str, note: str = "", at_start: bool = False, over: str = "m.mesh") -> list[str]:
    """A component with one member at each point j. Radau has no equation at the first point."""
    skip = [] if at_start or over != "m.mesh" else ["if j == 0:", f"    return pyo.{kind}.Skip"]
    lines = sections.function(f"{name}(m, j)", *skip, *body)
    return ["", "", *[f"# {note}"] * bool(note), f"@m.{kind}({over})", *lines[2:]]


class _Script:
    def __init__(self, problem: Problem, elements: int | None) -> None:
        self.problem, self.plan = problem, continuous_plan(problem)
        self.edges = edges_for(problem, self.plan, elements)
        even = self.edges.even
        reserved = [*_UNEVEN_NAMES * (not even), *sections.SPLITTING_NAMES * self.plan.splits]
        self.names = pyomo_names(
            problem, [*reserved, *sections.TABLE_NAMES * bool(problem.tables or not problem.controls)]
        )
        self.slopes = {name: self.names.new(f"d{self.names[name]}") for name in problem.states}
        self.last, self.dt = ("ELEMENTS", "dt") if even else ("last", "dt(j)")
        self.code = PyomoCode(problem, self.names, self.plan.sizes, "j", "(j * dt)" if even else "time(j)")

    def unknowns(self) -> Iterator[str]:
        problem, names, starts = self.problem, self.names, self.plan.starts
        yield from says("States and controls. The starting values are a first guess, and tell the solver their sizes.")
        for table in (problem.states, problem.controls):
            yield from (sections.variable(self.code, self.plan, name, item, "m.mesh") for name, item in table.items())
        yield f"m.payoff = pyo.Var(m.mesh, initialize={literal(self.plan.payoff)})  # the objective's integral so far"
        yield from says("Slopes, per element")
        yield from (f"m.{self.slopes[name]} = DerivativeVar(m.{names[name]})" for name in problem.states)
        yield "m.dpayoff = DerivativeVar(m.payoff)"
        groups = [([names[x], self.slopes[x]], starts[x]) for x in problem.states]
        groups += [([names[name]], starts[name]) for name in (*problem.controls, *problem.decisions)]
        yield from sections.scales([*groups, (["payoff", "dpayoff"], self.plan.payoff)])
        yield from says("Collocation: each state becomes a polynomial on each element, and each slope its derivative.")
        yield 'collocation = pyo.TransformationFactory("dae.collocation")'
        yield f'collocation.apply_to(m, nfe={self.last}, ncp=POINTS, scheme="LAGRANGE-RADAU")'
        if self.plan.simulated:
            yield from says(
                "With no control the equations leave no slack, and IPOPT needs a rough simulation to start."
            )
        for name, values in self.plan.simulated.items():
            yield from sections.listing("levels", map(literal, values))
            steps = f"np.linspace(0, {literal(self.plan.horizon)}, len(levels))"
            yield "for j in m.mesh:"
            yield f"    m.{names[name]}[j] = float(np.interp(pyo.value({self.code.bare_time}), {steps}, levels))"

    def _discounted(self, formula: Formula, code: PyomoCode) -> str:
        discount = self.problem.objective.discount
        factor = "" if discount == 0 else f"pyo.exp(-{code.factor(discount)} * {code.bare_time}) * "
        return factor + code.factor(formula)

    def equations(self) -> Iterator[str]:
        problem, names, code = self.problem, self.names, self.code
        # Python would stop at 1/t or log(t), which the model needs only for t > 0.
        definitions = sections.indexed_definitions(problem)
        timeless = "t" not in problem.names_in(definitions)
        for name in definitions:
            yield from _rule("Expression", names[name], f"return {code(problem.definitions[name])}", at_start=timeless)
        for k, (name, state) in enumerate(problem.states.items()):
            equation = f"return m.{self.slopes[name]}[j] == {self.dt} * {code.factor(state.rate)}"
            note = "" if k else "The differential equations hold at every point but the first."
            yield from _rule("Constraint", names.new(f"{names[name]}_rate"), equation, note=note)
        earned = f"return m.dpayoff[j] == {self.dt} * {self._discounted(problem.objective.payoff, code)}"
        yield from _rule("Constraint", "payoff_rate", earned, note="The integral is one more state, just as accurate.")

    def conditions(self) -> Iterator[str]:
        problem, code = self.problem, self.code
        for condition in sections.indexed_conditions(problem):
            uses, over = problem.variables_in(condition.slack) - problem.decisions.keys(), "m.mesh"
            steps = [problem.controls[name].step if name in problem.controls else None for name in uses]
            if None not in steps:
                # Controls that are held over a period need to be told only once in it.
                over = f"sorted({{{', '.join(sorted({f'*period_ends({code(step)})' for step in steps}))}}})"
            yield from _rule(
                "Constraint", sections.name_of(code, condition), *sections.returning(code, condition), over=over
            )
            if self.edges.breaks and "t" in uses and uses.isdisjoint(problem.controls):
                after = sections.returning(code.at("j", "(times[j] + 1e-7 * dt(j + 1))", inline=True), condition)
                note, over = (
                    "The states cannot jump, so they must be ready as a new limit starts.",
                    "map(times.index, breaks[:-1])",
                )
                yield from _rule(
                    "Constraint", sections.name_of(code, condition), *after, note=note, over=f"list({over})"
                )
        yield from sections.timed_bounds(code, "list(m.mesh)[1:]")

    def ends(self) -> Iterator[str]:
        problem, names, code = self.problem, self.names, self.code
        yield from says("The start and the end")
        yield "m.ends = pyo.ConstraintList()"
        yield from (f"m.ends.add(m.{names[name]}[0] == {code(x.initial)})" for name, x in problem.states.items())
        yield "m.ends.add(m.payoff[0] == 0)"
        yield from (f"m.ends.add({sections.relation(code.at(self.last, ''), c)})" for c in problem.end_conditions)
        if self.edges.cycles:
            yield "# The last period, which starts at the edge called cycle, must end where it began."
            yield "cycle = min(range(last), key=lambda k: abs(times[k] + period - horizon))"
            stocks = (names[name] for name in problem.states if name not in problem.accumulators)
            yield from (f"m.ends.add(m.{x}[last] == m.{x}[cycle])" for x in stocks)

    def periods(self) -> Iterator[str]:
        names = self.names
        stepped = {name: control for name, control in self.problem.controls.items() if control.step is not None}
        if stepped:
            even = "min(max(round(k * step / dt), 1), ELEMENTS)"
            edge = even if self.edges.even else "int(np.argmin(np.abs(np.array(times) - k * step)))"
            yield from sections.function(
                "period_ends(step)",
                '"""The element edges at which periods of this length end. The last period may be short."""',
                f"return sorted({{{edge} for k in range(1, math.ceil(horizon / step) + 1)}})",
            )
        if stepped or self.plan.held:
            yield from ("", "m.held = pyo.ConstraintList()")
        if self.plan.held:
            yield "# A control that enters linearly takes one value per element, or it would chatter on a singular arc."
            yield from ("for j in m.mesh:", "    if j != math.ceil(j):")
            yield from (f"        m.held.add(m.{names[u]}[j] == m.{names[u]}[math.ceil(j)])" for u in self.plan.held)
        for name, control in stepped.items():
            yield from self._steps(f"m.{names[name]}", control)

    def _steps(self, variable: str, control: Control) -> Iterator[str]:
        yield from says(f"{variable} keeps one value through each period.")
        yield f"edges = period_ends({self.code(control.step)})"
        yield "for j in m.mesh:"
        yield "    if j not in edges:"
        yield f"        m.held.add({variable}[j] == {variable}[next(k for k in edges if k > j)])"
        yield from sections.capped_changes(self.code, variable, control)

    def solution(self) -> Iterator[str]:
        objective, total = self.problem.objective, f"m.payoff[{self.last}]"
        if objective.terminal is not None:
            end = "m.horizon" if isinstance(objective.horizon, FreeHorizon) else "horizon"
            total += f" + {self._discounted(objective.terminal, self.code.at(self.last, end, inline=True))}"
        if self.edges.cycles:
            yield from says("The last period's payoff comes again and again, discounted by one more period each time.")
            rate = self.code.factor(objective.discount)
            yield f"later = (m.payoff[last] - m.payoff[cycle]) / math.expm1({rate} * period)"
            total += " + later"
        first = self.names[next(iter(self.problem.states))]
        where = f"The optimal path is now in pyo.value(m.{first}[j]) and so on. Controls start at j > 0."
        yield from sections.solution(self.code, self.plan, total, where)
