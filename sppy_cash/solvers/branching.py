"""Branch and bound on one node's order. HiGHS's own would start cold, and could not load cuts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sppy_cash.solvers.subproblem import Answer, Subproblem

# The share of the value that a box may be behind, for each branching that it is ahead. It grows
# with the LPs solved, so the search ends however many products there are.
_DEPTH_BONUS = 2e-6
_MOST_LPS = 2000


@dataclass(frozen=True, eq=False)
class _Box:
    low: np.ndarray
    high: np.ndarray
    depth: int
    value: float  # its LP's, or its parent's until that is solved
    answer: Answer | None = None


def integer_orders(subproblem: Subproblem, state: np.ndarray, level: int) -> Iterator[Answer]:
    """Yield solutions in which the first order of `level` keeps every integer rule, about the best
    first. The rest of the program is relaxed."""
    program = subproblem.program
    layer, shop = program.layers[level], program.problem.shop
    stage, ranking = layer.stage, shop.lots.variables[::-1]
    places = np.flatnonzero(stage.integer[: stage.shared])
    names = [stage.names[place][0] for place in places]
    priority = np.array([ranking.index(name) if name in ranking else 0.5 for name in names])
    order = np.argsort(-priority, kind="stable")
    columns, priority = layer.columns[0, places[order]], priority[order]
    boxes, solved = [_Box(program.lower[columns], program.upper[columns], 0, 0.0)], 0
    while boxes and solved < _MOST_LPS:
        bonus = _DEPTH_BONUS * solved * shop.scale(boxes[-1].value)
        box = boxes.pop(int(np.argmax([each.value + bonus * each.depth for each in boxes])))
        if box.answer is None:
            solved += 1
            if answer := subproblem.solve_boxed(state, columns, box.low, box.high):
                boxes.append(_Box(box.low, box.high, box.depth, answer.value, answer))
            continue
        point = box.answer.values[columns].clip(box.low, box.high)
        off = np.abs(point - point.round())
        if off.max(initial=0) > 1e-7:
            place = int(np.argmax((off > 1e-7) * (priority + off)))
            sides = branches(box.low, box.high, place, point[place])
            boxes += [_Box(*side, box.depth + 1, box.value) for side in sides]
            continue
        yield box.answer
        solved, low, high = 0, box.low.copy(), box.high.copy()
        for place, value in enumerate(point.round()):
            sides = branches(low.copy(), high.copy(), place, value)
            boxes += [_Box(*side, 1, box.value) for side in sides]
            low[place] = high[place] = value


def branches(
    low: np.ndarray, high: np.ndarray, place: int, value: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the boxes of whole numbers below and above `value` at `place`, the nearer first."""
    capped, raised = high.copy(), low.copy()
    capped[place], raised[place] = np.ceil(value) - 1, np.floor(value) + 1
    sides = [(low, capped), (raised, high)]
    if value - capped[place] >= raised[place] - value:
        sides.reverse()
    return [(least, most) for least, most in sides if (least <= most).all()]
