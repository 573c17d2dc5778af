"""Abe's model: a customer's two rates, integrated by the trapezoid rule on a grid of their logs.

λ^x · exp(−(λ+μ)t) times the normal prior is log-concave, so its mode and the prior bound where it has any weight.
`spread` is the two standard deviations and the correlation, and `means` has the two means for each row.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.runtime import kernel
from clv_models.kernels.vector import exp_in_place

# A rule's step in standard deviations, and how far below the mode it stops in logs.
QUICK, FINE = (1.2, 10.0), (0.8, 17.0)
_MOST = 384
# Rows of `axes`: each λ and μ, and the span of μ that goes with each λ.
_BUYING, _LEAVING, _FIRST, _STOP = range(4)

# Attrition rates, in logs and by the year, among which `tabulate` shares out the purchase rate.
LATTICE = np.arange(-16.0, 14.0, 0.35)
_STENCIL = 6
_BARYCENTRIC = np.array([-1, 5, -10, 10, -5, 1]) / 120


@kernel
def _workspace() -> tuple[Floats, Floats, Floats]:
    return np.empty((4, _MOST)), np.empty((_MOST, _MOST + 8)), np.empty(3 * _MOST + 1)


@kernel
def _reach(pull: float, variance: float, depth: float) -> tuple[float, float]:
    """How far down and up pull·(exp(Δ) − 1 − Δ) + Δ²/(2·variance) stays below `depth`, at most."""
    down, up = math.sqrt(2 * depth * variance), math.sqrt(2 * depth / (pull + 1 / variance))
    for _ in range(2):
        fall = -down / (1 + down / 2) if down < 2 else -1.0  # a little below exp(−down) − 1, and far quicker
        down -= (pull * (fall + down) + down * down / (2 * variance) - depth) / (down / variance - pull * fall)
    return down, min(up, math.log(1 + up + depth / (pull + 1e-300)))


@kernel
def _grid(
    x: float,
    t: float,
    mean_u: float,
    mean_v: float,
    spread: Floats,
    rule: tuple[float, float],
    events: float,
    shift: tuple[float, float],
    axes: Floats,
    weights: Floats,
    spare: Floats,
) -> tuple[int, int, float]:
    """Fill `axes` and `weights`, and give the number of λ, that of μ, and the log of the weights' unit.

    The steps also resolve the chance of so many further `events`. `shift` moves the grid by shares of a step.
    """
    sd_u, sd_v, rho = spread[0], spread[1], spread[2]
    free = 1 - rho * rho
    uu, vv, uv = 1 / (sd_u * sd_u * free), 1 / (sd_v * sd_v * free), -rho / (sd_u * sd_v * free)
    u, v, a, b = mean_u, mean_v, 0.0, 0.0
    if t > 0:
        log_t = math.log(t)
        u = min((mean_u * uu + x * (math.log(x + 0.1) - log_t)) / (uu + x), math.log(x + 1 + uu) - log_t)
        v = min(mean_v - uv / vv * (u - mean_u), math.log(1 + vv) - log_t)
        for _ in range(200):
            a, b = t * math.exp(u), t * math.exp(v)
            by_u, by_v = x - a - uu * (u - mean_u) - uv * (v - mean_v), -b - vv * (v - mean_v) - uv * (u - mean_u)
            size = (a + uu) * (b + vv) - uv * uv
            du, dv = ((b + vv) * by_u - uv * by_v) / size, ((a + uu) * by_v - uv * by_u) / size
            if du * by_u + dv * by_v < 1e-3:
                break
            damping = 1 / max(1.0, du, dv)
            u, v = u + damping * du, v + damping * dv
    off_u, off_v = u - mean_u, v - mean_v
    # What is left of the slope at the rough mode stays in the weights.
    by_u, by_v = x - uu * off_u - uv * off_v, -vv * off_v - uv * off_u
    log_unit = x * u - a - b - (uu * off_u * off_u + vv * off_v * off_v) / 2 - uv * off_u * off_v

    pace, depth = rule
    down_u, up_u = _reach(a, sd_u * sd_u, depth)
    down_v, up_v = _reach(b, sd_v * sd_v, depth)
    step_u = max(pace / math.sqrt(max(a, x) + uu + 1.5 + events), (down_u + up_u) / (_MOST - 2))
    step_v = max(pace / math.sqrt(b + vv + 1.2), (down_v + up_v) / (_MOST - 2))
    low_u, low_v = (shift[0] - int(down_u / step_u + 0.5)) * step_u, (shift[1] - int(down_v / step_v + 0.5)) * step_v
    count_u, count_v = min(int((up_u - low_u) / step_u) + 1, _MOST), min(int((up_v - low_v) / step_v) + 1, _MOST)
    # A weight is a factor for its μ, times a normal density that starts anew for each λ and goes on by ratios.
    rate, growth = math.exp(v + low_v), math.exp(step_v)
    for j in range(count_v):
        axes[_LEAVING, j], spare[j] = rate, b - rate * t + by_v * (low_v + j * step_v)
        rate *= growth
    rate, growth, per_step = math.exp(u + low_u), math.exp(step_u), 1 / step_v
    for i in range(count_u):
        du = low_u + i * step_u
        height, middle = a - rate * t + by_u * du - du * du / (2 * sd_u * sd_u), -uv / vv * du - low_v
        half = math.sqrt(2 / vv * max(depth + height, 0.0)) - 1e-9  # or rounding decides an empty span
        axes[_BUYING, i], axes[_FIRST, i] = rate, min(max(np.ceil((middle - half) * per_step), 0.0), count_v)
        axes[_STOP, i] = min(max(np.floor((middle + half) * per_step) + 1, 0.0), count_v)
        off = axes[_FIRST, i] * step_v - middle
        spare[count_v + 2 * i] = height - vv * off * off / 2
        spare[count_v + 2 * i + 1] = -vv * step_v * (off + step_v / 2)
        rate *= growth
    spare[count_v + 2 * count_u] = -vv * step_v * step_v
    exp_in_place(spare, count_v + 2 * count_u + 1)
    bend = spare[count_v + 2 * count_u]
    for i in range(count_u):
        weight, ratio = spare[count_v + 2 * i], spare[count_v + 2 * i + 1]
        for j in range(np.uint64(axes[_FIRST, i]), np.uint64(axes[_STOP, i])):
            weights[i, j] = weight * spare[j]
            weight *= ratio
            ratio *= bend
    return count_u, count_v, log_unit + math.log(step_u * step_v / (2 * math.pi * sd_u * sd_v * math.sqrt(free)))


@kernel
def _history(
    x: float,
    t_x: float,
    silence: float,
    mean_u: float,
    mean_v: float,
    spread: Floats,
    rule: tuple[float, float],
    shift: tuple[float, float],
    axes: Floats,
    weights: Floats,
    spare: Floats,
) -> tuple[int, float, float, float]:
    """Leave the posterior in `weights`, and give the number of λ, their sum, the log-likelihood and P(alive)."""
    pace, depth, margin = rule[0], rule[1], 1.5
    while True:
        count_u, count_v, log_unit = _grid(
            x, t_x, mean_u, mean_v, spread, (pace, depth + margin), 0.0, shift, axes, weights, spare
        )
        for j in range(count_v):
            spare[j] = -axes[_LEAVING, j] * silence
        for i in range(count_u):
            spare[count_v + i] = -axes[_BUYING, i] * silence
        exp_in_place(spare, count_v + count_u)
        before = total = alive = 0.0
        for i in range(count_u):
            buying, quiet = axes[_BUYING, i], spare[count_v + i]
            for j in range(np.uint64(axes[_FIRST, i]), np.uint64(axes[_STOP, i])):
                weight, leaving, stayed = weights[i, j], axes[_LEAVING, j], quiet * spare[j]
                weights[i, j] = weight * (leaving + buying * stayed) / (buying + leaving)
                before += weight
                total += weights[i, j]
                alive += weight * stayed
        # The more the silence surprises, the further out the weight may lie.
        surprise = math.log(before / total)
        if not surprise > margin + 1 or margin > 100:
            return count_u, total, log_unit + math.log(total), alive / total
        margin = min(surprise + 1, 101.0)


@kernel
def likelihoods(
    first: int,
    stop: int,
    rows: tuple[Ints, Floats, Floats],
    means: Floats,
    spread: Floats,
    rule: tuple[float, float],
    out: Floats,
) -> None:
    """Each row's log-likelihood and P(alive)."""
    x, t_x, age = rows
    axes, weights, spare = _workspace()
    for row in range(first, stop):
        silence = age[row] - t_x[row]
        found = _history(
            float(x[row]),
            t_x[row],
            silence,
            means[row, 0],
            means[row, 1],
            spread,
            rule,
            (0.0, 0.0),
            axes,
            weights,
            spare,
        )
        out[0, row], out[1, row] = found[2], min(found[3], 1.0)


@kernel
def draw_rates(
    first: int, stop: int, rows: tuple[Ints, Floats, Floats], means: Floats, spread: Floats, luck: Floats, out: Floats
) -> None:
    """λ and μ from each row's posterior: a node of a grid that is shifted at random."""
    x, t_x, age = rows
    axes, weights, spare = _workspace()
    for row in range(first, stop):
        silence, shift = age[row] - t_x[row], (luck[row, 0] - 0.5, luck[row, 1] - 0.5)
        count_u, total, _, _ = _history(
            float(x[row]), t_x[row], silence, means[row, 0], means[row, 1], spread, QUICK, shift, axes, weights, spare
        )
        left = luck[row, 2] * total
        for i in range(count_u):
            for j in range(int(axes[_FIRST, i]), int(axes[_STOP, i])):
                if left >= 0:
                    out[0, row], out[1, row] = axes[_BUYING, i], axes[_LEAVING, j]
                left -= weights[i, j]


@kernel
def _if_alive(
    x: int, age: float, means: Floats, spread: Floats, events: float, axes: Floats, weights: Floats, spare: Floats
) -> tuple[int, int, float]:
    """The grid of a customer who is alive at that age, with the sum of its weights."""
    count_u, count_v, _ = _grid(
        float(x), age, means[0], means[1], spread, FINE, events, (0.0, 0.0), axes, weights, spare
    )
    total = 0.0
    for i in range(count_u):
        for j in range(int(axes[_FIRST, i]), int(axes[_STOP, i])):
            total += weights[i, j]
    return count_u, count_v, total


@kernel
def tabulate(
    first: int, stop: int, x: Ints, age: Floats, means: Floats, spread: Floats, year: float, out: Floats
) -> None:
    """Given life, E[λ·f(μ)] is `out` times f on the `LATTICE`, for any f that is smooth in log μ."""
    axes, weights, spare = _workspace()
    for state in range(first, stop):
        count_u, count_v, total = _if_alive(x[state], age[state], means[state], spread, 0.0, axes, weights, spare)
        for j in range(count_v):
            spare[j] = 0.0
        for i in range(count_u):
            for j in range(int(axes[_FIRST, i]), int(axes[_STOP, i])):
                spare[j] += weights[i, j] * axes[_BUYING, i]
        for j in range(count_v):
            place = (math.log(axes[_LEAVING, j] * year) - LATTICE[0]) / (LATTICE[1] - LATTICE[0])
            place = min(max(place, 0.0), len(LATTICE) - 1.0)
            start = min(max(int(place) - 2, 0), len(LATTICE) - _STENCIL)
            for node in range(_STENCIL):
                share = _BARYCENTRIC[node] * spare[j] / total
                for other in range(_STENCIL):
                    if other != node:
                        share *= place - start - other
                out[state, start + node] += share


@kernel
def windows(
    first: int, stop: int, x: Ints, age: Floats, means: Floats, spread: Floats, after: float, length: float, out: Floats
) -> None:
    """Given life, the chances of lasting for `after`, and of a purchase in the `length` that follows."""
    axes, weights, spare = _workspace()
    for state in range(first, stop):
        count_u, count_v, total = _if_alive(x[state], age[state], means[state], spread, 0.0, axes, weights, spare)
        for j in range(count_v):
            spare[j] = math.exp(-axes[_LEAVING, j] * after) / total
        for i in range(count_u):
            for j in range(int(axes[_FIRST, i]), int(axes[_STOP, i])):
                weight, either = weights[i, j] * spare[j], axes[_BUYING, i] + axes[_LEAVING, j]
                out[state, 0] += weight
                if length > 0:
                    out[state, 1] -= weight * axes[_BUYING, i] / either * math.expm1(-either * length)


@kernel
def at_least(
    first: int, stop: int, x: Ints, age: Floats, means: Floats, spread: Floats, horizon: float, out: Floats
) -> None:
    """Given life, the chances of at least 1, 2, 3 … purchases: so many events in time, and none of them leaving."""
    (axes, weights, spare), most = _workspace(), out.shape[1]
    for state in range(first, stop):
        count_u = _if_alive(x[state], age[state], means[state], spread, 0.0, axes, weights, spare)[0]
        busy = min(axes[_BUYING, count_u - 1] * horizon, most) / 4
        count_u, _, total = _if_alive(x[state], age[state], means[state], spread, busy, axes, weights, spare)
        for i in range(count_u):
            for j in range(int(axes[_FIRST, i]), int(axes[_STOP, i])):
                weight, either = weights[i, j] / total, axes[_BUYING, i] + axes[_LEAVING, j]
                mean, buys = either * horizon, axes[_BUYING, i] / either
                # Fewer events than `sure` have no chance, and would underflow.
                sure = int(min(mean - 9 * math.sqrt(mean), most)) if mean > 200 else 0
                chance = math.exp(sure * math.log(mean) - mean - math.lgamma(sure + 1) if sure else -mean)
                tail = 1.0
                for count in range(most):
                    weight *= buys
                    if count >= sure:
                        tail -= chance
                        chance *= mean / (count + 1)
                    if tail < 1e-11 or weight * tail < 1e-14:
                        break
                    out[state, count] += weight * tail
