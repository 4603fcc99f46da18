"""Posterior summaries for 1,000 samples, against one BlackJAX NUTS chain for each."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import iwjax
from bench.timing import Row, race
from iwjax.engine import devices

SAMPLES, N, WARMUP, DRAWS = 1000, 50, 1000, 1000
LEVELS = np.array([0.025, 0.5, 0.975])


@jax.jit
def chain(key, log_time, event):
    """As one would write it by hand: in (log shape, log scale), where the prior is flat."""

    def log_density(point):
        z = jnp.exp(point[0]) * (log_time - point[1])
        failed = point[0] - z - jnp.exp(-z)
        if event is None:
            return failed.sum()
        return jnp.where(event, failed, jnp.log(-jnp.expm1(-jnp.exp(-z)))).sum()

    def step(state, key):
        state, _ = sampler.step(key, state)
        return state, state.position

    warmup_key, key = jax.random.split(key)
    start = jnp.array([jnp.log(1.28 / log_time.std()), log_time.mean()])
    adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
    (state, tuned), _ = adaptation.run(warmup_key, start, WARMUP)
    sampler = blackjax.nuts(log_density, **tuned)
    return jax.lax.scan(step, state, jax.random.split(key, DRAWS))[1]


def by_nuts(sample, count, threads):
    def one(i):
        event = None if sample.kind == "complete" else sample.event[i]
        with jax.enable_x64(True):
            draws = np.exp(np.asarray(chain(jax.random.key(i), np.log(sample.time[i]), event)))
        return np.quantile(draws, LEVELS, axis=0), draws[:, 0].mean()

    with ThreadPoolExecutor(threads) as pool:
        return [np.array(part) for part in zip(*pool.map(one, range(count)), strict=True)]


def by_quadrature(sample):
    post = iwjax.posterior(sample)
    columns = [(low, post.median[name], high) for name, (low, high) in post.interval().items()]
    return np.transpose(columns), post.mean["shape"]


def check_agreement(ours, theirs):
    """In posterior standard deviations: NUTS's error is about 0.1 in a tail, and averages out."""
    (quantiles, mean), (their_quantiles, their_mean) = ours, theirs
    quantiles, mean = quantiles[: len(their_mean)], mean[: len(their_mean)]
    sd = (quantiles[:, 2] - quantiles[:, 0]) / 3.92
    errors = np.append((their_quantiles - quantiles) / sd[:, None], (their_mean - mean) / sd[:, 0])
    assert np.sqrt(np.mean(errors**2)) < 0.2


def run(quick: bool) -> list[Row]:
    truth, chains, rows = iwjax.InverseWeibull(2.0, 3.0), 16 if quick else 40, []
    cases = [("complete", None, 50), ("Type II, 35 failures", iwjax.censoring.TypeII(35), None)]
    for name, censoring, target in cases[: 1 if quick else None]:
        sample = iwjax.draw(truth, N, SAMPLES, censoring=censoring)
        cores = devices.cores()
        peers = {"a loop": (1, target), f"{cores} threads": (cores, None)}
        calls = [partial(by_nuts, sample, chains, threads) for threads, _ in peers.values()]
        ours, *others = race(partial(by_quadrature, sample), *calls, rounds=4)
        workload = f"{SAMPLES:,} posteriors, n = {N}, {name}"
        note = f"means, medians and 95% intervals; the peer ran {chains} samples"
        for (how, (_, least)), theirs in zip(peers.items(), others, strict=True):
            check_agreement(ours.result, theirs.result)
            peer = f"BlackJAX NUTS, {WARMUP:,} + {DRAWS:,} steps, {how}"
            scaled = theirs.best * SAMPLES / chains
            rows.append(Row(workload, peer, ours.best, scaled, least, ours.first, note))
    return rows
