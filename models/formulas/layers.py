"""Many formulas at many points, with one NumPy call for all the operations of one kind and depth.

A model of 200 patches has thousands of nodes but only a few dozen such layers, since every patch does the same
arithmetic. A small graph gains nothing from that, and is evaluated node by node.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .graph import ARRAYS, Compiled, Term, ancestors, stacked

Array = NDArray[Any]
RowFunction = Callable[..., Array]
"""(t, *arrays) → the outputs as rows. The arrays' rows are the inputs after t, and their other axes broadcast."""

LONG_SUM = 8
"""A sum of this many terms is one step, where pair by pair it would be as many layers."""
BROAD = 6
"""Layers pay when they have this many nodes on average."""
MOST_VALUES = 300_000
"""Points are taken in batches, so that this many values of nodes are held at once."""


class Rows:
    """Some terms as a function of t, which is the first input, and of arrays that hold the other inputs."""

    def __init__(self, outputs: Sequence[Term], inputs: Sequence[Term], constants: Sequence[Term]) -> None:
        self.outputs, self._inputs, self._constants = outputs, inputs, constants

    @cached_property
    def compiled(self) -> Compiled:
        """Node by node, which takes floats and complex numbers too."""
        return Compiled(self.outputs, self._inputs, self._constants)

    @cached_property
    def layers(self) -> "_Layers | None":
        """None where they would not pay."""
        if len(self._inputs) < 2 * BROAD:
            return None
        layers = _Layers(self.outputs, self._inputs, self._constants)
        return layers if layers.size >= BROAD * len(layers.steps) else None

    def bind(self, constants: Array) -> RowFunction:
        """The constants may have a last axis of cases, which is then the last axis of the points too."""
        if self.layers and constants.ndim == 1:
            return self.layers.bind(constants)
        # NumPy is quicker with an array of no dimensions than with a scalar.
        function = self.compiled.bind(constants, prepare=np.asarray)

        def call(t: Any, *arrays: Array) -> Array:
            inputs = [t]
            for array in arrays:
                inputs.extend(array)
            rows: Array = stacked(function(*inputs), _shape(t, arrays))
            return rows

        return call


def _shape(t: Any, arrays: Sequence[Array]) -> tuple[int, ...]:
    shapes = {getattr(t, "shape", ())}
    for array in arrays:
        shapes.add(array.shape[1:])
    shapes.discard(())
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


class _Layers:
    """Every node has a slot: the inputs, then what depends on the constants alone, then each layer in a run."""

    def __init__(self, outputs: Sequence[Term], inputs: Sequence[Term], constants: Sequence[Term]) -> None:
        operands = _operands(outputs)
        depths: dict[Term, int] = {}
        layers: dict[tuple[int, Any], list[Term]] = defaultdict(list)
        for term, (args, signs) in operands.items():
            depths[term] = 1 + max(depths.get(arg, 0) for arg in args)
            layers[depths[term], term if signs else term.op].append(term)
        used = (*outputs, *(arg for args, _ in operands.values() for arg in args))
        fixed = list(dict.fromkeys(term for term in used if not term.mask))
        self._fixed = Compiled(fixed, [], constants)
        slots = {term: slot for slot, term in enumerate([*inputs, *fixed])}
        self._first_fixed = len(inputs)
        self.steps: list[tuple[Callable[..., Any], list[Array], slice]] = []
        for _, terms in sorted(layers.items(), key=lambda layer: layer[0][0]):
            places = np.array([[slots[arg] for arg in operands[term][0]] for term in terms])
            run, op, signs = slice(len(slots), len(slots) + len(terms)), terms[0].op, operands[terms[0]][1]
            if signs:
                self.steps.append((np.array(signs).dot, list(places), run))
            else:
                self.steps.append((ARRAYS.get(op, op), list(places.T.copy()), run))
            slots.update(zip(terms, range(run.start, run.stop), strict=True))
        self.size, self._slots = len(operands), len(slots)
        self._outputs = np.array([slots[term] for term in outputs], int)

    def bind(self, constants: Array) -> RowFunction:
        fixed = np.array(self._fixed.bind(constants)(), float)[:, None]
        batch = max(MOST_VALUES // self._slots, 16)

        def call(t: Any, *arrays: Array) -> Array:
            shape, row = _shape(t, arrays), 1
            inputs = np.empty((self._first_fixed, *shape))
            inputs[0] = t
            for array in arrays:
                inputs[row : row + len(array)] = array[:, *[None] * (inputs.ndim - array.ndim)]
                row += len(array)
            inputs = inputs.reshape(row, -1)
            outputs, slots = np.empty((len(self._outputs), inputs.shape[1])), np.empty((0, 0))
            for first in range(0, inputs.shape[1], batch):
                points = inputs[:, first : first + batch]
                if slots.shape[1] != points.shape[1]:
                    slots = np.empty((self._slots, points.shape[1]))
                    slots[row : row + len(fixed)] = fixed
                slots[:row] = points
                for function, places, run in self.steps:
                    slots[run] = function(*[slots.take(place, axis=0) for place in places])
                outputs[:, first : first + batch] = slots.take(self._outputs, axis=0)
            return outputs.reshape(len(outputs), *shape)

        return call


def _operands(outputs: Sequence[Term]) -> dict[Term, tuple[Sequence[Term], list[float]]]:
    """The operations that vary, each after its operands. A long sum has all its terms as operands, with their signs."""
    operations = [term for term in ancestors(outputs) if term.args and term.mask]
    uses = Counter([*outputs, *(arg for term in operations for arg in term.args)])
    found: dict[Term, tuple[Sequence[Term], list[float]]] = {}
    absorbed: set[Term] = set()
    for root in reversed(operations):
        if root in absorbed:
            continue
        terms, signs, partial_sums, pending = [], [], [], [(root, 1.0)]
        while pending:
            term, sign = pending.pop()
            if term.op in ("+", "-") and term.mask and (term is root or uses[term] == 1):
                partial_sums.append(term)
                pending += [(term.args[0], sign), (term.args[1], sign if term.op == "+" else -sign)]
            else:
                terms.append(term)
                signs.append(sign)
        found[root] = (terms, signs) if len(terms) >= LONG_SUM else (root.args, [])
        absorbed.update(partial_sums if len(terms) >= LONG_SUM else ())
    return dict(reversed(found.items()))
