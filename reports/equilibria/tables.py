"""A steady-state analysis as tables of text, which the terminal and the page both show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...models import Problem
from ...solve.equilibria.results import Equilibria, SteadyState
from ..kit.text import number
from ..solution import labels

POINT_NAMES = {"msy": "MSY", "mey": "MEY", "open_access": "Open access", "optimal": "Optimal"}
BIFURCATION_NAMES = {"transcritical": "Transcritical", "fold": "Fold", "hopf": "Hopf", "flip": "Flip"}


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it. `note` is small print."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def plain_name(name: str) -> str:
    """`harvest` for the level `[harvest]`. A member such as `x[3]` keeps its brackets."""
    return name[1:-1] if name.startswith("[") else name


def name_and_unit(problem: Problem, name: str) -> tuple[str, str]:
    """Of a state, a control, `[harvest]` or `[payoff]`."""
    if name == "[harvest]":
        own = labels.unit(problem, problem.harvest) if problem.harvest in problem.controls else ""
        return "Harvest", own or labels.per(labels.catch_unit(problem), problem.time_unit)
    if name == "[payoff]":
        return "Payoff", labels.per(problem.objective.unit, problem.time_unit)
    return labels.label(problem, name), labels.unit(problem, name)


def heading(problem: Problem, name: str) -> str:
    """`Biomass x (t)`."""
    text, unit = name_and_unit(problem, name)
    return f"{text} ({unit})" if unit else text


def settings(problem: Problem, controls: Mapping[str, float]) -> str:
    """`E = 394,444 trips/yr`."""
    return ", ".join(f"{name} = {number(u)} {labels.unit(problem, name)}".rstrip() for name, u in controls.items())


def at_settings(problem: Problem, controls: Mapping[str, float]) -> str:
    """` at E = 5`, or nothing if there are no controls."""
    return f" at {settings(problem, controls)}" if controls else ""


def named_points(result: Equilibria) -> dict[str, SteadyState]:
    """The points to tabulate, under their headings."""
    points = {POINT_NAMES[key]: point for key, point in result.points.items()}
    if result.bounded_optimum:
        points["Optimal in bounds"] = result.bounded_optimum
    for key, others in result.alternatives.items():
        points |= {f"{POINT_NAMES[key]} {k}": point for k, point in enumerate(others, 2)}
    return points


def notes(result: Equilibria) -> list[str]:
    """What a reader must know beside the numbers: broken limits, missing points and cautions."""
    lines = []
    for name, point in named_points(result).items():
        if point.violations:
            lines.append(f"{name} is outside {' and '.join(point.violations)}.")
        lines += [f"{name} is held back by {key} (multiplier {number(price)})." for key, price in point.binding.items()]
    for reason in dict.fromkeys(result.omitted.values()):
        missing = ", ".join(POINT_NAMES[key] for key, why in result.omitted.items() if why == reason)
        lines.append(f"Not given ({missing}): {reason}.")
    return [*lines, *result.messages]


def tables(result: Equilibria) -> list[Table]:
    """Reference points, steady states at the fixed controls, bifurcations and sensitivities: those with any rows."""
    every = (_points(result), _fixed(result), _bifurcations(result), _sensitivity(result))
    return [table for table in every if table.rows or table.note]


def _quantity_rows(problem: Problem, points: Sequence[SteadyState], skip: Sequence[str] = ()) -> Iterator[list[str]]:
    for name in points[0].levels if points else ():
        if name not in skip and not (name == "[harvest]" and problem.harvest in problem.controls):
            yield [heading(problem, name), *(number(point.levels[name]) for point in points)]


def _points(result: Equilibria) -> Table:
    problem, points = result.problem, named_points(result)
    rows = list(_quantity_rows(problem, list(points.values())))
    for name in dict.fromkeys(name for point in points.values() for name in point.costates):
        unit = labels.per(problem.objective.unit, labels.unit(problem, name))
        cells = (number(point.costates[name]) if point.costates else "" for point in points.values())
        rows.append([f"Shadow price of {name}" + (f" ({unit})" if unit else ""), *cells])
    if rows:
        rows.append(["With the controls held", *(point.stability for point in points.values())])
    name = "The optimal steady state" + ", by the golden rule," * problem.discrete
    note = f"{name} is at a discount rate of {number(problem.discount)}."
    return Table("Reference points", ["", *points], rows, note * ("optimal" in result.points))


def _eigenvalues(point: SteadyState) -> str:
    parts = (
        number(s.real, 4) + (f" ± {number(s.imag, 4)}i" if s.imag else "") for s in point.eigenvalues if s.imag >= 0
    )
    return "; ".join(parts) or "none: the rates have no derivative"


def _fixed(result: Equilibria) -> Table:
    problem, points = result.problem, result.at.steady_states
    rows = list(_quantity_rows(problem, points, skip=list(result.at.controls)))
    if points:
        rows.append(["Multipliers" if problem.discrete else "Eigenvalues", *map(_eigenvalues, points)])
        rows.append(["Type", *(point.stability for point in points)])
    header = ["", *(str(k) for k in range(1, len(points) + 1))]
    title = f"Steady states{at_settings(problem, result.at.controls)}"
    return Table(title, header, rows, "" if points else "There is none.")


def _bifurcations(result: Equilibria) -> Table:
    problem, diagram = result.problem, result.diagram
    rows = list(_quantity_rows(problem, [found.point for found in diagram.bifurcations], skip=list(diagram.held)))
    header = ["", *(BIFURCATION_NAMES[found.kind] for found in diagram.bifurcations)]
    title = f"Bifurcations in {diagram.control}{at_settings(problem, diagram.held)}"
    return Table(title, header, rows, "" if rows or not diagram.control else "None was found.")


def _sensitivity(result: Equilibria) -> Table:
    felt = {name: found for name, found in result.sensitivity.items() if any(found.derivatives.values())}
    if not felt:
        return Table("", [], [])
    columns = [
        y
        for y in result.points["optimal"].levels
        if y != "[harvest]" or result.problem.harvest not in result.problem.controls
    ]

    def cell(name: str, y: str) -> str:
        slope, elasticity = felt[name].derivatives[y], felt[name].elasticities[y]
        at_zero = not result.problem.values[name] or not result.points["optimal"].levels[y]
        return f"[{number(slope, 3)}]" if at_zero and slope else number(elasticity if slope else 0, 3)

    rows = [[name, *(cell(name, y) for y in columns)] for name in felt]
    note = "Elasticities: the change in percent for a rise of 1% in the parameter."
    if any(text.startswith("[") for row in rows for text in row):
        note += " Where the parameter or the quantity is zero, the plain derivative is in square brackets."
    if unfelt := [name for name in result.sensitivity if name not in felt]:
        note += f" No effect: {', '.join(unfelt)}."
    return Table("Sensitivity of the optimal steady state", ["", *(plain_name(y) for y in columns)], rows, note)
