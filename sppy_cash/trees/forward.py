"""Fast forward selection (Heitsch and Römisch, 2003) without the matrix of all distances."""

import numpy as np

from sppy_cash.trees.tree import FullTree, listed

TIE = 1e-11


def forward(tree: FullTree, keep: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The kept scenarios' demand and probability, and their Kantorovich distance."""
    whole = listed(tree)
    paths, chance = whole.paths(), whole.levels[-1].probability
    points = paths.reshape(len(paths), -1)
    points = points - chance @ points
    half = len(tree.outcomes) // 2
    tables = []
    for part in (tree.outcomes[:half], tree.outcomes[half:]):
        table = np.zeros((1, 1))
        for period in part:
            step = ((period.demand[:, None] - period.demand) ** 2).sum(axis=2)
            size = len(table) * len(step)
            table = (table[:, None, :, None] + step[:, None, :]).reshape(size, size)
        tables.append(table)

    def rows(which: np.ndarray) -> np.ndarray:
        early, late = np.divmod(which, len(tables[1]))
        squared = tables[0][early][:, :, None] + tables[1][late][:, None, :]
        return np.sqrt(squared, out=squared).reshape(len(which), -1)

    batch = max(1, 16_000 // len(chance))
    everyone = np.arange(len(chance))
    cost = np.concatenate([rows(everyone[i : i + batch]) @ chance for i in everyone[::batch]])
    kept = [int(np.argmax(cost <= cost.min() * (1 + TIE)))]
    nearest = rows(np.array(kept))[0]
    gain = np.full(len(chance), np.inf)
    while len(kept) < keep:
        gain[kept] = -1
        order, best = np.argsort(-gain), 0.0
        for start in range(0, len(order) - len(kept), batch):
            which = order[start : start + batch]
            if gain[which[0]] < best * (1 - TIE):
                break
            gain[which] = np.maximum(nearest - rows(which), 0) @ chance
            best = max(best, gain[which].max())
        gain[kept] = -1
        kept.append(int(np.argmax(gain >= best * (1 - TIE))))
        np.minimum(nearest, rows(np.array(kept[-1:]))[0], out=nearest)
    owner = np.zeros(len(chance), np.intp)
    for scenario in sorted(kept, reverse=True):
        owner[rows(np.array([scenario]))[0] <= nearest * (1 + TIE)] = scenario
    return paths[kept], np.bincount(owner, chance)[kept], float(chance @ nearest)
