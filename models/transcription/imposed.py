"""Where on a mesh a path condition is imposed, and whether as `==` or as `>=`."""

from ..problem.numeric import Numeric
from .mesh import Mesh


def relations(numeric: Numeric, mesh: Mesh, k: int) -> list[str | None]:
    """For path condition k, at each collocation point: `==`, `>=`, or None where it is not imposed."""
    found: list[str | None] = []
    for element in range(mesh.size):
        found += [_relation(numeric, mesh, k, element, last=False)] * (mesh.degree - 1)
        found.append(_relation(numeric, mesh, k, element, last=True))
    return found


def openings(numeric: Numeric, mesh: Mesh, k: int) -> list[int]:
    """The elements at whose left edge a stepped control jumps, so that its condition must be imposed there again."""
    if not numeric.pure[k] or numeric.equalities[k]:
        return []
    starts = {edge for c in numeric.mixed[k] for edge in mesh.periods[c]}
    return sorted(edge for edge in starts if (k, edge, True) not in mesh.skipped)


def _relation(numeric: Numeric, mesh: Mesh, k: int, element: int, last: bool) -> str | None:
    """`last` says whether the point is the element's right edge."""
    edge = element + 1
    if numeric.equalities[k]:
        # Controls that are held over a period need to be told only once in it.
        closes = edge == mesh.size or any(edge in mesh.periods.get(c, ()) for c in numeric.mixed[k])
        return "==" if numeric.levers[k] or (last and closes) else None
    if not mesh.modes:
        return ">="
    if last and edge == mesh.size and not numeric.decisions:
        state = numeric.problem.path_conditions[k].left
        if any((c.left, c.relation) == (state, "==") for c in numeric.problem.end_conditions):
            return None  # The end condition says it already, or more.
    entering = last and numeric.pure[k] and edge < mesh.size and k in mesh.modes[edge].binding
    if k in mesh.modes[element].binding or entering:
        return "=="
    if not mesh.modes[element].can_hold(numeric, k):
        # No control can hold it here. Imposed at every point of a stretch that is spent on the boundary all the
        # same, it would leave the multipliers undetermined.
        closes = last and edge in mesh.knots and edge not in mesh.anchors | mesh.corners
        return ">=" if closes and (k, edge, False) not in mesh.skipped else None
    for mode in mesh.across_corners(element):
        if k in mode.binding or (numeric.pure[k] and not mode.can_hold(numeric, k)):
            return None
    return ">="
