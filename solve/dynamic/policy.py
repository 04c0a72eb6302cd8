"""What one grid gives: the value and the best controls at its nodes, and the path that they lead along."""

from dataclasses import dataclass

from ...models.problem.numeric import Array


@dataclass(frozen=True, eq=False)
class GridPath:
    """The path from the initial state, with every state of the problem. `doubt` says why it cannot be trusted."""

    t: Array
    x: Array
    u: Array
    edge_effect: float = 0.0
    """How much of the value is earned after the path has come to a cut in the grid."""
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class Policy:
    """`values[k, node]` and `controls[k, control, node]` hold from `times[k]`. A value is NaN in a dead end.

    Values are current values, signed to be maximised. With two states the nodes run through the second axis fastest.
    """

    axes: list[Array]
    times: Array
    values: Array
    controls: Array
    value: float
    """At the initial state."""
    work: float
    """The effort, counted in trial values and not by the clock, so that the result is the same on any machine."""
    stops: Array | None = None
    """With a free horizon, when it is best to stop, if that is before the next of `times`; otherwise inf."""
    settled: bool = True
    """Whether the iteration on an infinite horizon converged."""
