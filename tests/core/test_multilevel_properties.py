"""The multilevel likelihood against a dense brute-force version."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import optimize

import remeta
from remeta import Random

STRUCTURES = ("un", "diag", "cs", "hcs", "ar", "har", "car")
LAYOUTS = {
    "nested": ["a/b/row"],
    "crossed": ["a", "c", "row"],
    "known": ["row", "kin"],
    **{s: [Random("a", by="level", structure=s)] for s in STRUCTURES},
    "mixed": [Random("a", by="level", structure="diag"), "c"],
    "held": [Random("a", by="level", structure="har", rho=0.4)],
}  # fmt: skip
TIMES = np.array([0, 0.5, 2])


def example(layout, seed, groups=6):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        itertools.product(range(groups), range(2), TIMES), columns=["a", "b", "level"]
    )
    data = data[rng.random(len(data)) < 0.8].assign(row=lambda d: np.arange(len(d)))
    k, sds = len(data), rng.choice([0, 0.3, 1.5], 4)
    data = data.assign(
        c=rng.permutation(k) % 4, kin=data.a, x=rng.normal(size=k), v=rng.lognormal(-2, 1.2, k)
    )
    cells = data.a * 3 + np.searchsorted(TIMES, data.level)
    effects = sum(
        sd * rng.normal(size=k * 3)[codes]
        for sd, codes in zip(sds, (data.a, data.c, cells, data.row), strict=True)
    )
    kin = pd.DataFrame(0.7 ** np.abs(np.subtract.outer(range(groups), range(groups))))
    random = [Random("kin", correlation=kin) if term == "kin" else term for term in LAYOUTS[layout]]
    cov = remeta.effect_sizes.covariance(data.v, data.a, 0.3 * (seed % 2))
    return data.assign(y=effects + rng.normal(0, data.v**0.5)), random, cov


def dense(data, layout, theta):
    """The covariance of the random effects, written out."""

    def same(*names):
        return np.prod([np.equal.outer(*[data[n].to_numpy()] * 2) for n in names], axis=0)

    if layout == "nested":
        return theta[0] * same("a") + theta[1] * same("a", "b") + theta[2] * same("row")
    if layout == "crossed":
        return theta[0] * same("a") + theta[1] * same("c") + theta[2] * same("row")
    if layout == "known":
        return theta[0] * same("row") + theta[1] * 0.7 ** np.abs(
            np.subtract.outer(*[data.a.to_numpy()] * 2)
        )
    lag, rho = np.abs(np.subtract.outer(range(3), range(3))), theta[-1]
    if layout == "un":
        correlation = np.array(
            [[1, theta[3], theta[4]], [theta[3], 1, theta[5]], [theta[4], theta[5], 1]]
        )
    elif layout in ("diag", "mixed"):
        correlation = np.eye(3)
    else:
        correlation = rho ** {
            "cs": lag > 0,
            "hcs": lag > 0,
            "car": np.abs(np.subtract.outer(TIMES, TIMES)),
        }.get(layout, lag)
    sd = np.sqrt(theta[[0, 0, 0]] if layout in ("cs", "ar", "car") else theta[:3])
    at = np.searchsorted(TIMES, data.level)
    return same("a") * (np.outer(sd, sd) * correlation)[np.ix_(at, at)] + (
        layout == "mixed"
    ) * theta[-1] * same("c")


def height(data, layout, cov, theta, penalty, slope=None):
    x, y = np.column_stack([np.ones(len(data)), data.x]), data.y.to_numpy()
    sigma = cov + dense(data, layout, theta)
    w = np.linalg.inv(sigma)
    free, y = (x, y) if slope is None else (x[:, :1], y - slope * x[:, 1])
    r = y - free @ np.linalg.solve(free.T @ w @ free, free.T @ w @ y)
    found = -(np.linalg.slogdet(2 * np.pi * sigma)[1] + r @ w @ r) / 2
    if penalty != "ml":
        found -= np.linalg.slogdet(x.T @ w @ x)[1] / 2
    if penalty == "median":
        steps = np.eye(len(theta))[: len(theta) - (layout == "held")]
        moved = [w @ dense(data, layout, theta + 1e-20j * step).imag * 1e20 for step in steps]
        found -= np.linalg.slogdet([[np.trace(a @ b) for a in moved] for b in moved])[1] / 6
    return found


def brute_force(data, layout, cov, res, penalty, starts, **options):
    """The highest value that a general optimiser finds."""
    rng, count = np.random.default_rng(0), len(res.variances)
    low = {"cs": -0.5, "hcs": -0.5, "car": 0}.get(layout, -1)

    def loss(x):
        theta = np.append(x[:count] ** 2, low + (1 - low) * np.sin(x[count:]) ** 2)
        if layout == "un":
            root = np.zeros((3, 3))
            root[np.tril_indices(3)] = x
            sd = np.linalg.norm(root, axis=1)
            theta = np.append(sd**2, (root @ root.T / np.outer(sd, sd))[np.triu_indices(3, 1)])
        if layout == "held":
            theta[-1] = 0.4
        return -height(data, layout, cov, theta, penalty, **options)

    return -min(
        optimize.minimize(loss, rng.normal(size=len(res.params) - 2)).fun for _ in range(starts)
    )


def penalties(layout):
    return ["ml", "reml", "median"][
        : 3 if layout in ("nested", "crossed", "known", "diag", "mixed", "held") else 2
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_fit_is_the_highest_peak_in_any_unit_and_order(layout, seed):
    data, random, cov = example(layout, seed)
    penalty = penalties(layout)[-1 - seed % len(penalties(layout))]
    res = remeta.from_formula("y ~ x", data, cov=cov, random=random).fit(penalty)
    close(res.llf, height(data, layout, cov.toarray(), res.params.to_numpy()[2:], penalty), 1e-9)
    assert res.llf >= brute_force(data, layout, cov.toarray(), res, penalty, 3) - 1e-7
    unit, labelled = 10.0 ** (8 - 8 * seed), pd.DataFrame(cov.toarray(), data.index, data.index)
    shuffled = data.assign(y=data.y * unit).sample(frac=1, random_state=0)
    other = remeta.from_formula("y ~ x", shuffled, cov=labelled * unit**2, random=random).fit(
        penalty
    )
    close(
        [*other.fe_params / unit, *other.variances / unit**2],
        [*res.fe_params, *res.variances],
        1e-5,
        1e-7,
    )


@pytest.mark.parametrize("layout", ["nested", "known", "cs", "har"])
def test_profile_limits_are_where_the_brute_force_ratio_is_critical(layout):
    data, random, cov = example(layout, 4)
    res = remeta.from_formula("y ~ x", data, cov=cov, random=random).fit()
    limits = res.conf_int(method="profile")
    for slope in limits.loc["x"]:
        close(
            2 * (res.llf - brute_force(data, layout, cov.toarray(), res, "reml", 2, slope=slope)),
            3.841459,
            1e-5,
        )
    for name, ends in limits.iloc[2:].iterrows():
        for end in ends:
            statistic = res.lr_test(f"{name} = {end!r}").statistic
            assert abs(statistic - 3.841459) < 1e-5 or (
                end in (-1, -0.5, 0, 1) and statistic < 3.85
            )


@pytest.mark.parametrize("groups", [6, 40])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_score_and_the_hessian_are_derivatives(layout, groups):
    data, random, cov = example(layout, groups // 6 + (layout == "nested"), groups)
    penalty = penalties(layout)[-1]
    model = remeta.from_formula("y ~ x", data, cov=cov, random=random, penalty=penalty)
    params = np.linspace(0.1, 0.4, model.nparams)
    steps = 1e-5 * np.eye(model.nparams)[: model.nparams - (layout == "held")]
    slopes = [(model.loglike(params + s) - model.loglike(params - s)) / 2e-5 for s in steps]
    close(model.score(params)[: len(steps)], slopes, 1e-6, 1e-6)
    bends = [(model.score(params + s) - model.score(params - s)) / 2e-5 for s in steps]
    close(model.hessian(params)[: len(steps)], bends, 1e-3, 1e-3)


@pytest.mark.parametrize("layout", ["crossed", "mixed", "known"])
def test_large_crossed_designs_need_no_dense_block(layout):
    data, random, cov = example(layout, 1, groups=25)
    res = remeta.from_formula("y ~ x", data, cov=cov, random=random, max_block=40).fit("median")
    theta = res.params.to_numpy()[2:]
    close(res.llf, height(data, layout, cov.toarray(), theta, "median"), 1e-9)
    nearby = [
        (theta + s).clip(0) for s in 1e-3 * np.vstack([np.eye(len(theta)), -np.eye(len(theta))])
    ]
    assert all(res.llf >= height(data, layout, cov.toarray(), t, "median") - 1e-9 for t in nearby)
    with pytest.raises(remeta.DataError, match="max_block=7"):
        remeta.from_formula("y ~ x", data, cov=cov, random=random, max_block=7)
