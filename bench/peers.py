"""Careful one-thread NumPy solvers: what a skilled user would write without iwjax."""

import functools

import numpy as np

CHUNK = 1024  # rows; a chunk's few arrays stay in cache
TOLERANCE = 1e-7  # of a Newton step, which leaves an error of about its square


def in_chunks(solve, *arrays, chunk=CHUNK):
    rows = range(0, len(arrays[0]), chunk)
    parts = [solve(*(array[at : at + chunk] for array in arrays)) for at in rows]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _dot(a, b):
    return np.einsum("ij,ij->i", a, b)


def newton_on_logs(logs, c=1.0):
    """(shape, scale) of each row of log values, by Newton on the shape's equation with this c."""
    centre = logs.mean(1)
    logs = logs - centre[:, None]
    squares, tilt = logs * logs, np.empty_like(logs)
    shape = 1.2825 / np.sqrt(squares.mean(1))
    for _ in range(50):
        np.exp(np.multiply(logs, -shape[:, None], out=tilt), out=tilt)
        total = tilt.sum(1)
        m1, m2 = _dot(tilt, logs) / total, _dot(tilt, squares) / total
        step = (c / shape + m1) / (c / shape**2 + m2 - m1 * m1)
        shape = np.maximum(shape + step, shape / 4)
        if np.all(np.abs(step) < TOLERANCE * shape):
            break
    return shape, np.exp(centre - (np.log(total / logs.shape[1]) - step * m1) / shape)


def numpy_newton(x, chunk=CHUNK):
    return in_chunks(lambda rows: newton_on_logs(np.log(rows)), x, chunk=chunk)


def _censored_newton(time, event):
    logs = np.log(time)
    centre = logs.mean(1)
    logs -= centre[:, None]
    squares, failures = logs * logs, event.sum(1)
    slope = 1.2825 / np.sqrt(squares.mean(1)) * failures / logs.shape[1]
    offset = np.full_like(slope, -0.3)
    for _ in range(50):
        w = np.exp(offset[:, None] - slope[:, None] * logs)
        q = w / np.expm1(np.minimum(w, 700))
        first, second = np.where(event, w - 1, -q), np.where(event, w, q * (q + w - 1))
        g1, g2 = failures / slope + _dot(first, logs), -first.sum(1)
        h11, h12, h22 = (
            failures / slope**2 + _dot(second, squares),
            -_dot(second, logs),
            second.sum(1),
        )
        det = h11 * h22 - h12 * h12
        step1, step2 = (h22 * g1 - h12 * g2) / det, (h11 * g2 - h12 * g1) / det
        damping = np.minimum(1, 0.7 * slope / np.maximum(-step1, 1e-300))
        slope, offset = slope + damping * step1, offset + damping * step2
        if max(np.abs(step1 / slope).max(), np.abs(step2).max()) < TOLERANCE:
            break
    return slope, np.exp(centre + offset / slope)


def numpy_censored_newton(time, event):
    return in_chunks(_censored_newton, time, event)


def _regression_newton(design, time, event):
    """On the least-squares residuals. Every sample's Hessian comes of one matrix product."""
    logs, size = np.log(time), design.shape[1]
    rough = logs @ np.linalg.pinv(design).T
    logs -= rough @ design.T
    products, failures = (design[:, :, None] * design[:, None]).reshape(-1, size**2), event.sum(1)
    point, hessian = np.zeros((len(time), size + 1)), np.empty((len(time), size + 1, size + 1))
    point[:, 0], point[:, 1] = 1.2825 / logs.std(1) * np.sqrt(failures / logs.shape[1]), -0.3
    for _ in range(50):
        slope = point[:, 0]
        w = np.exp(point[:, 1:] @ design.T - slope[:, None] * logs)
        q = w / np.expm1(np.minimum(w, 700))
        first, second = np.where(event, w - 1, -q), np.where(event, w, q * (q + w - 1))
        gradient = np.column_stack([failures / slope + _dot(first, logs), -first @ design])
        weighted = second * logs
        hessian[:, 0, 0] = failures / slope**2 + _dot(weighted, logs)
        hessian[:, 0, 1:] = hessian[:, 1:, 0] = -weighted @ design
        hessian[:, 1:, 1:] = (second @ products).reshape(-1, size, size)
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        point += step * np.minimum(1, 0.7 * slope / np.maximum(-step[:, 0], 1e-300))[:, None]
        if np.abs(step).max() < TOLERANCE:
            break
    return point[:, 0], *(rough + point[:, 1:] / point[:, :1]).T


def numpy_regression_newton(design, time, event):
    """The shape and the coefficients, for a `design` whose first column is 1."""
    return in_chunks(functools.partial(_regression_newton, design), time, event, chunk=256)


def _sorted_newton(derivatives, x):
    """For z = slope·log x - offset, from the probability plot. Rows leave as they converge."""
    logs = np.log(np.sort(x, 1))
    centre = logs.mean(1)
    logs -= centre[:, None]
    scores, rows = -np.log(-np.log(_median_ranks(x.shape[1]))), np.arange(len(x))
    found = np.array([logs @ scores / _dot(logs, logs), np.full(len(x), -scores.mean())])
    for _ in range(100):
        slope, offset = found[:, rows]
        tail = np.exp(offset[:, None] - slope[:, None] * logs)
        first, second, (h11, h12, h22) = derivatives(logs, tail, np.exp(-tail))
        weighted, g1, g2 = second * logs, _dot(first, logs), -first.sum(1)
        h11, h12, h22 = h11 + _dot(weighted, logs), h12 - weighted.sum(1), h22 + second.sum(1)
        step = np.array([h22 * g1 - h12 * g2, h11 * g2 - h12 * g1]) / (h11 * h22 - h12 * h12)
        size = np.maximum(np.abs(step[0] / slope), np.abs(step[1]))
        found[:, rows] -= step * np.minimum(1, 0.3 / np.maximum(size, 1e-300))
        if not (going := size > 1e-6).all():
            logs, rows = logs[going], rows[going]
        if not len(rows):
            break
    return found[0], np.exp(centre + found[1] / found[0])


@functools.cache
def _median_ranks(n):
    return (np.arange(n) + 0.7) / (n + 0.4)


def _of_squares(logs, tail, cdf):
    """Each term's two derivatives in its own z, and the rest of the Hessian, which is 0."""
    density, residual = tail * cdf, cdf - _median_ranks(logs.shape[1])
    return residual * density, density * (density + residual * (tail - 1)), (0, 0, 0)


def _of_spacings(logs, tail, cdf):
    """The same for minus the log spacings, whose Hessian also has their gradients' squares."""
    density, reciprocal = tail * cdf, 1 / np.diff(cdf, prepend=0, append=1)
    first = density * np.diff(reciprocal)
    a, b = (reciprocal * np.diff(each, prepend=0, append=0) for each in (density * logs, density))
    return first, first * (tail - 1), (_dot(a, a), -_dot(a, b), _dot(b, b))


def numpy_least_squares(x):
    return in_chunks(functools.partial(_sorted_newton, _of_squares), x, chunk=512)


def numpy_spacings(x):
    """For samples with no ties."""
    return in_chunks(functools.partial(_sorted_newton, _of_spacings), x, chunk=512)


def gev_derivatives(x, loc, scale, xi):
    """The GEV loss's gradient and Hessian in (loc in units of the scale, log scale, xi)."""
    xi = np.where(np.abs(xi) < 1e-7, 1e-7, xi)[:, None]  # float64 then needs no series
    y = (x - loc[:, None]) * (1 / scale[:, None])
    t = xi * y
    r, w = 1 / (1 + t), np.log1p(t) * (1 / xi)
    u, yr = np.exp(-w), y * r
    a, w_xi = (1 + xi) - u, (yr - w) * (1 / xi)
    ayr, uw = a * yr, u * w_xi
    by_y, by_yy, by_y_xi = a * r, r * r * (u - xi * a), r * (1 + uw - ayr)
    mixed, shift = y * by_yy + by_y, _dot(a, w_xi)
    gradient = -by_y.sum(1), x.shape[1] - ayr.sum(1), w.sum(1) + shift
    h01, h02, h12 = mixed.sum(1), -by_y_xi.sum(1), -_dot(y, by_y_xi)
    h22 = 2 * w_xi.sum(1) + _dot(uw, w_xi) - (_dot(ayr, yr) + 2 * shift) / xi[:, 0]
    hessian = [by_yy.sum(1), h01, h02], [h01, _dot(y, mixed), h12], [h02, h12, h22]
    return np.transpose(gradient), np.transpose(hessian)


def _gev_newton(x):
    """With capped steps that stay in the support. Rows leave the chunk as they converge."""
    centre = x.mean(1)
    x = x - centre[:, None]
    spread = np.abs(x).mean(1)
    x /= spread[:, None]
    ends, rows = np.array([x.min(1), x.max(1)]), np.arange(len(x))
    found = np.full((3, len(x)), np.nan)
    loc, scale, xi = np.repeat([[-0.58], [0.93], [0.05]], len(x), 1)
    for _ in range(50):
        gradient, hessian = gev_derivatives(x, loc, scale, xi)
        step = np.linalg.solve(hessian, -gradient[..., None])[..., 0].T
        size = np.abs(step).max(0)
        step = np.where(_dot(step.T, gradient) > 0, -step, step) * np.minimum(1, 0.25 / size)
        room = 1 + xi * (ends - loc) / scale
        loc, scale, xi = loc + scale * step[0], scale * np.exp(step[1]), xi + step[2]
        scale = np.maximum(scale, (xi * (loc - ends) / (1 - np.minimum(room, 1) / 3)).max(0))
        if (done := size < TOLERANCE).any():
            found[:, rows[done]] = loc[done], scale[done], xi[done]
            x, rows, loc, scale, xi = (each[~done] for each in (x, rows, loc, scale, xi))
            ends = ends[:, ~done]
        if not len(rows):
            break
    return centre + spread * found[0], spread * found[1], found[2]


def numpy_gev_newton(x, chunk=CHUNK):
    """(loc, scale, xi), or nan where Newton's method does not converge."""
    return in_chunks(_gev_newton, x, chunk=chunk)
