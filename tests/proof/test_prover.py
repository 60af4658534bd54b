"""The C entry: branch and bound never proves too much, whatever its work, memory or threads."""

import threading

import numpy as np
import pytest

import uaro
from tests.proof.closed_loops import fly, fly_scattered, held_inputs, random_loop, scattered
from tests.reference_problems import integrator
from uaro import Box
from uaro.proof.description import Description
from uaro.proof.prover import Claim, Prover, Status

WORK = 3e8


def prover_of(model, policy, **options):
    return Prover(Description(model, policy, max(map(len, policy.nodes))), **options)


def claim_of(policy, limits):
    return Claim(limits, policy.depth, np.concatenate(policy.nodes))


def finish(prover, worker=0, work=WORK):
    while (status := prover.run(worker, work)) == Status.EXCEEDED:
        pass
    return status


def worst_of(seed):
    model, policy = random_loop(seed)
    return model, policy, fly_scattered(model, policy, np.random.default_rng(0), 4000)[1].max(0)


@pytest.mark.parametrize("seed", range(20))
def test_no_bound_is_below_a_flight(seed):
    model, policy, worst = worst_of(seed)
    prover = prover_of(model, policy)
    prover.begin(claim_of(policy, worst - 1e-6))
    assert finish(prover) != Status.PROVED
    assert (prover.report().bounds >= worst - 1e-10).all()
    prover.begin(claim_of(policy, worst + 0.2 * (1 + np.abs(worst))))
    assert finish(prover, work=10 * WORK) == Status.PROVED


@pytest.mark.parametrize("seed", range(6))
def test_the_demands_lie_in_their_proved_ranges(seed):
    model, policy = random_loop(seed)
    paths, outputs = fly_scattered(model, policy, np.random.default_rng(0), 4000)
    prover = prover_of(model, policy)
    prover.begin(claim_of(policy, outputs.max(axis=0)))
    finish(prover)
    shares, ranges = np.ones((len(paths), 1)), prover.report().demands
    for k in range(model.horizon):
        x, u, w = paths.xs[:, k], paths.us[:, k], paths.ws[:, k]
        demands = policy.unclipped_input(k, x, shares)
        assert (ranges[k, :, 0] - 1e-10 <= demands).all() and (
            demands <= ranges[k, :, 1] + 1e-10
        ).all()
        shares = policy.next_shares(k, shares, paths.xs[:, k + 1], x, u, w)
    assert np.isfinite(ranges).all()


@pytest.mark.parametrize("boxes", [1, 4, 60])
def test_a_full_pool_loses_no_box(boxes):
    model, policy, worst = worst_of(0)
    prover = prover_of(model, policy, box_bytes=boxes * 160)
    prover.begin(claim_of(policy, worst - 1e-6))
    assert finish(prover) != Status.PROVED
    report = prover.report()
    assert (report.bounds >= worst - 1e-10).all()
    assert boxes > 4 or "more boxes than its memory holds" in report.obstacles


def test_work_in_small_parts_reaches_the_same_proof():
    model, policy, worst = worst_of(10)
    prover = prover_of(model, policy)
    prover.begin(claim_of(policy, worst + 0.03))
    assert prover.run(work=0) == Status.PAUSED
    assert prover.report().boxes == 0 and np.isinf(prover.report().bounds).all()
    bounds = []
    while prover.run(work=3e5) == Status.PAUSED:
        bounds.append(prover.report().bounds)
    assert len(bounds) > 1 and (np.diff(bounds, axis=0) <= 0).all()
    assert (worst <= prover.report().bounds).all()
    assert (prover.report().bounds <= worst + 0.03).all()


@pytest.mark.parametrize(("margin", "proved"), [(-1e-6, False), (0.03, True)])
def test_threads_share_a_claim(margin, proved):
    model, policy, worst = worst_of(10)
    prover, statuses = prover_of(model, policy, workers=4), []
    prover.begin(claim_of(policy, worst + margin))
    threads = [
        threading.Thread(target=lambda i=i: statuses.append(finish(prover, i))) for i in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (Status.PROVED in statuses) == proved
    assert (prover.report().bounds >= worst - 1e-10).all()


@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_the_rest_of_a_flight_is_proved_from_its_history(seed):
    (model, policy), rng = random_loop(seed), np.random.default_rng(1)
    ws = scattered(model.disturbances, rng, 3 * 4000).reshape(-1, 3, 2)
    ws[:, 0] = ws[0, 0]
    paths, outputs = fly(model, policy, np.tile(model.x0, (len(ws), 1)), ws, rng)
    xs, us, worst = paths.xs[:1], paths.us[:1], outputs.max(axis=0)
    shares = policy.next_shares(0, np.ones((1, 1)), xs[:, 1], xs[:, 0], us[:, 0], ws[:1, 0])
    nodes = [
        (shares @ level.reshape(shares.size, -1)).reshape(-1, 2) if k <= policy.depth else level
        for k, level in enumerate(policy.nodes[1:], 1)
    ]
    rest = max(0, policy.depth - 1), np.concatenate(nodes), 1, paths.flat()[0]
    prover = prover_of(model, policy)
    prover.begin(Claim(worst + 0.02 * (1 + np.abs(worst)), *rest))
    assert finish(prover) == Status.PROVED
    prover.begin(Claim(worst - 1e-6, *rest))
    assert finish(prover) != Status.PROVED
    assert (prover.report().bounds >= worst - 1e-10).all()


def test_a_claim_that_does_not_fit_never_reaches_c():
    model, policy = random_loop(0)
    prover, nodes = prover_of(model, policy), np.concatenate(policy.nodes)
    for claim in (
        Claim(np.zeros(4), policy.depth, nodes),
        Claim(np.full(5, np.nan), policy.depth, nodes),
        Claim(np.zeros(5), policy.depth, nodes[1:]),
        Claim(np.zeros(5), 0, nodes[:2], first=1),
    ):
        with pytest.raises(ValueError, match="does not fit"):
            prover.begin(claim)


def test_a_root_is_shown_to_exist_only_where_one_does():
    """y³ − a y = w, whose roots fold away and leave the box as w moves."""
    rng, shown = np.random.default_rng(0), []
    for _ in range(40):
        a, ends, pushes = (
            rng.uniform(-1, 3),
            np.sort(rng.normal(0, 1.5, 2)),
            np.sort(rng.normal(0, 0.7, 2)),
        )
        dynamics = uaro.Implicit(lambda x, y, u, w, a=a: y**3 - a * y - w, Box(*ends))
        model = integrator(1, dynamics=dynamics, disturbances=Box(*pushes)).model
        prover = prover_of(model, held_inputs(model))
        prover.begin(claim_of(held_inputs(model), np.array([np.inf])))
        y = np.linspace(*ends, 10_001)
        exists = (y**3 - a * y).min() <= pushes[0] and pushes[1] <= (y**3 - a * y).max()
        assert (finish(prover) == Status.PROVED) == exists
        shown.append(exists)
    assert 5 < sum(shown) < 35
