import numpy as np
from pytest import approx
from shops import seen

import sppy_cash as sc
from sppy_cash.plans.node_tables import tabled_moves
from sppy_cash.plans.solving import problem_for
from sppy_cash.policies.on_tree import OnTree
from sppy_cash.policies.rollout import in_time, rollout, sampled_paths


class Ticking:
    """A clock that only the test moves."""

    seconds = 0.0

    @property
    def left(self):
        return max(1000 - self.seconds, 0)


def test_paths_are_dropped_so_that_the_rest_finish_in_time():
    clock, counts = Ticking(), []
    for draw in in_time(seen(np.arange(100.0)[None, :, None].repeat(50, 0)), 50, clock, 4):
        clock.seconds += counts[-1] if counts else 1
        counts.append(len(draw.demand))
        assert list(draw.demand[:, 0]) == list(range(counts[-1]))
    assert counts[0] == 100 and 10 <= counts[-1] <= 20 and 800 < clock.seconds <= 1000


def test_sampled_paths_of_a_tree_earn_what_its_plan_does():
    plan = sc.solve(sc.load_case("drifting", periods=3), "ef")
    problem = problem_for(plan.case, "ef")
    ledger = problem.replay(tabled_moves(problem.shop, (plan.orders, plan.cash)))
    policy = OnTree(problem.shop, problem.tree, ledger, by_node=True)
    *_, (draw, entry) = rollout(policy, sampled_paths(problem.tree, np.random.default_rng(0), 9000))
    assert entry.state == approx(ledger.entries[-1].state[draw.state], abs=1e-6)
    chance = problem.tree.levels[-1].probability
    assert np.bincount(draw.state, minlength=27) / 9000 == approx(chance, abs=0.015)
