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


def newton_on_logs(logs):
    """(shape, scale) of each row of log values, by Newton on the shape's equation."""
    centre = logs.mean(1)
    logs = logs - centre[:, None]
    squares, tilt = logs * logs, np.empty_like(logs)
    shape = 1.2825 / np.sqrt(squares.mean(1))
    for _ in range(50):
        np.exp(np.multiply(logs, -shape[:, None], out=tilt), out=tilt)
        total = tilt.sum(1)
        m1, m2 = _dot(tilt, logs) / total, _dot(tilt, squares) / total
        step = (1 / shape + m1) / (1 / shape**2 + m2 - m1 * m1)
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
