"""Small random problems, as numbers of about 1. problems.py states each in other units and about
another origin, and plants.py flies it."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull

TERMS = {
    "smooth": ["none", "wave", "ripple", "product", "soft input", "bump", "square gust"],
    "kinked": ["absolute", "floor", "table", "dead zone", "saturated gust"],
    "jumps": ["state jump", "input jump", "gust jump"],
}
STEP_S = 0.5
TIGHT = 0.15  # of a usual limit: one case in ten is likely to be refused
PARTLY_MEASURED = 0.3  # of the cases with several states
TABLE = [-1.0, -0.4, 0.1, 0.6, 1.0], [-0.8, -0.5, 0.0, 0.9, 1.0]


@dataclass(frozen=True)
class Region:
    kind: str  # box, ellipsoid or polytope
    centre: np.ndarray
    shape: np.ndarray  # an ellipsoid's matrix; otherwise the vertices, less the centre

    def on_edge(self, rng):
        if self.kind != "ellipsoid":
            return self.centre + rng.choice(self.shape)
        direction = rng.normal(size=len(self.centre))
        return self.centre + self.shape @ direction / np.linalg.norm(direction)

    def within(self, rng, share):
        """A point no further out than `share` of the way to the edge; often just that far."""
        weight = rng.choice([1.0, rng.random()])
        point = weight * self.on_edge(rng) + (1 - weight) * self.on_edge(rng)
        return self.centre + share * (point - self.centre)

    def faces(self):
        """(a, b) with a (point − centre) ≤ b."""
        if len(self.centre) == 1:
            return np.array([[1.0], [-1.0]]), np.array([self.shape.max(), -self.shape.min()])
        equations = ConvexHull(self.shape).equations
        return equations[:, :-1], -equations[:, -1]


@dataclass(frozen=True)
class Units:
    states: np.ndarray
    origins: np.ndarray  # of the states, in their units
    inputs: np.ndarray
    disturbances: np.ndarray
    constants: float
    cost: float
    constraints: float


@dataclass(frozen=True)
class Case:
    """z⁺, or ż, is a z + (1 + p) b u + e w + strength × term, with each input within ±1."""

    seed: int
    horizon: int
    form: str  # map, implicit, or a scheme of uaro.discretise
    substeps: int
    a: np.ndarray
    b: np.ndarray
    e: np.ndarray
    term: str
    strength: np.ndarray
    threshold: float
    start: Region
    disturbances: Region
    constants: Region | None
    bias: Region | None
    noise: Region | None
    cost: str
    target: np.ndarray
    limit: float | None  # on the first state's size
    between_samples: bool  # the limit is a path constraint
    sensors: list | None = None  # the states that are measured, unless all are

    @property
    def measured(self):
        return self.sensors or list(range(len(self.a)))

    @property
    def sizes(self):
        return len(self.a), self.b.shape[1], self.e.shape[1]

    def __str__(self):
        sets = {name: getattr(self, name) for name in ("start", "constants", "bias", "noise")}
        parts = [self.form, self.term, f"{self.cost} cost", f"W {self.disturbances.kind}"]
        parts += [f"{name} {item.kind}" for name, item in sets.items() if item and item.shape.any()]
        parts += ["path limit" if self.between_samples else "limit"] * (self.limit is not None)
        parts += [f"measures {self.sensors}"] * bool(self.sensors)
        return f"{self.horizon} steps of {self.sizes}: {', '.join(parts)}"


def draw_case(seed):
    case, rng = _fully_measured(seed), np.random.default_rng([seed, 3])
    if len(case.a) == 1 or rng.random() >= PARTLY_MEASURED:
        return case
    sensors = rng.permutation(len(case.a))[: rng.integers(1, len(case.a))].tolist()
    bias, noise = (part and _region(rng, len(sensors), 0.03) for part in (case.bias, case.noise))
    return replace(case, sensors=sensors, bias=bias, noise=noise)


def _fully_measured(seed):
    rng = np.random.default_rng([seed, 0])
    nx, nu, nw = (int(rng.choice(sizes)) for sizes in ([1, 2, 2, 3], [1, 1, 2], [1, 1, 2, 3]))
    family = list(TERMS)[seed % len(TERMS)]
    forms = ["map"] * 3 + ["rk4"] * 2 + ["explicit-midpoint"] + ["implicit"] * (nw == 1)
    form = str(rng.choice(forms + ["implicit-midpoint"] * (family == "smooth")))
    a = rng.normal(size=(nx, nx))
    a *= (
        rng.uniform(0.3, 1.05) / np.abs(np.linalg.eigvals(a)).max() / max(1, np.abs(a).max()) ** 0.5
    )
    continuous = form not in ("map", "implicit")

    def sometimes(share, size, reach):
        region = _region(rng, size, reach * rng.uniform(0.3, 1))
        return region if rng.random() < share else None

    x0 = rng.uniform(-0.3, 0.3, nx)
    start = sometimes(0.4, nx, 0.15) or Region("box", np.zeros(nx), np.zeros((1, nx)))
    return Case(
        seed=seed,
        # Every root is searched for at every step, which makes implicit dynamics slow to plan.
        horizon=int(rng.choice([2, 3] if form == "implicit" else [2, 2, 3, 3, 4, 4, 6])),
        form=form,
        substeps=int(rng.integers(1, 3)),
        a=np.clip(a, -1.5, 1.5) - 0.3 * np.eye(nx) * continuous,
        b=rng.uniform(0.3, 1.0, (nx, nu)) * rng.choice([-1, 1], (nx, nu)),
        e=rng.uniform(-1, 1, (nx, nw)),
        term=str(rng.choice(TERMS[family])),
        strength=rng.uniform(-0.25, 0.25, nx),
        threshold=rng.uniform(-0.4, 0.4),
        start=Region(start.kind, start.centre + x0, start.shape),
        disturbances=_region(rng, nw, rng.uniform(0.05, 0.25)),
        constants=sometimes(0.25, 1, 0.2),
        bias=sometimes(0.2, nx, 0.05),
        noise=sometimes(0.3, nx, 0.05),
        cost=str(rng.choice(["quadratic", "linear", "absolute", "largest"])),
        target=rng.uniform(-1, 1, nx),
        limit=rng.uniform(0.5, 1.5) * (TIGHT if seed % 10 == 5 else 1)
        if rng.random() < 0.7
        else None,
        between_samples=bool(continuous and rng.random() < 0.4),
    )


def draw_units(case, seed):
    rng, (nx, nu, nw) = np.random.default_rng([seed, 1]), case.sizes

    def units(*count):
        return 10 ** (rng.uniform(-4, 4, count or None) * (rng.random() < 0.7))

    origins = rng.choice([-1, 0, 1], nx) * 10 ** np.minimum(rng.uniform(0, 9, nx), 7)
    return Units(units(nx), origins, units(nu), units(nw), units(), units(), units())


def plain_units(case):
    nx, nu, nw = case.sizes
    return Units(np.ones(nx), np.zeros(nx), np.ones(nu), np.ones(nw), 1.0, 1.0, 1.0)


def _region(rng, size, reach):
    kind = str(rng.choice(["box", "box", "ellipsoid", "polytope"]))
    centre, radii = reach * rng.uniform(-0.2, 0.2, size), reach * rng.uniform(0.4, 1, size)
    if kind == "ellipsoid":
        return Region(kind, centre, np.linalg.qr(rng.normal(size=(size, size)))[0] * radii)
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=size)))
    if kind == "polytope":
        corners = corners * rng.uniform(0.4, 1, corners.shape)
        corners = corners[ConvexHull(corners).vertices] if size > 1 else corners
    elif size > 1 and rng.random() < 0.2:
        radii[rng.integers(size)] = 0.0
    return Region(kind, centre, (corners - corners.mean(axis=0)) * radii)
