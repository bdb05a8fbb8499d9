"""The tree that a case is solved on."""

from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.trees.branches import full_tree
from sppy_cash.trees.forward import forward
from sppy_cash.trees.tree import AnyTree, ListedTree

MAX_UNREDUCED = 300_000  # nodes times products


def fits_unreduced(case: Case) -> bool:
    """Whether the full tree is small enough to be the default."""
    return sum(full_tree(case).widths) * len(case.products) <= MAX_UNREDUCED


def build_tree(case: Case) -> AnyTree:
    """The case's tree: lazy where nothing is to be reduced, and listed otherwise."""
    full, keep = full_tree(case), case.tree.scenarios
    if keep == "all" or (keep is None and fits_unreduced(case)):
        return full
    keep = keep or 500
    if keep >= full.widths[-1]:
        return full
    if full.widths[-1] > 20_000:
        raise InputError("tree.scenarios: the tree is too large to reduce. Lower --periods.")
    return ListedTree.from_paths(*forward(full, keep))
