import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from iwjax.cli.app import app
from iwjax.selftest import agreement, workloads
from tests.processes import run as run_python

MLE = replace(workloads.WORKLOADS[0], samples=8)


@pytest.fixture
def selftest(monkeypatch):
    def run(jobs, *arguments):
        monkeypatch.setattr(workloads, "WORKLOADS", jobs)
        return CliRunner().invoke(app, ["selftest", *arguments], catch_exceptions=False)

    return run


def tampered(change):
    """The job, with the shapes changed in float32 alone."""

    def run(inputs, resamples):
        found = MLE.run(inputs, resamples)
        return (
            found | {"shape": change(found["shape"])}
            if isinstance(inputs.life, jax.Array)
            else found
        )

    return replace(MLE, name="tampered", run=run)


def test_without_an_accelerator_float32_is_held_to_float64(selftest):
    done = selftest([MLE])
    assert done.exit_code == 0
    for words in (jax.__version__, "cpu:0", "No accelerator was found", "Passed."):
        assert words in done.stdout
    found = json.loads(selftest([MLE], "--json").stdout, parse_constant=pytest.fail)
    assert (found["passed"], found["accelerator"]) == (True, False)
    double, single = found["jobs"]
    assert (double["result"], double["difference"]) == ("reference", None)
    assert single["result"] == "agrees"
    assert 1e-9 < single["difference"] < 1e-5  # so it was computed in float32
    assert single["fits_per_second"] > 0
    assert single["peak_bytes"] > 2**20


def test_the_reference_is_scipys_estimate():
    inputs = MLE.inputs()
    shape, _, scale = stats.invweibull.fit(inputs.life[0], floc=0)
    found = {name: each[0] for name, each in MLE.run(inputs, 0).items()}
    assert found == pytest.approx({"shape": shape, "scale": scale}, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.at[3].multiply(1.01), "2 of 32 numbers differ by more than 3.5e-03"),
        (lambda x: x.at[3].set(np.nan), "2 of 32 numbers are missing or infinite on one side"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
        (lambda x: np.asarray(x, float), "the job gave float64"),
    ],
    ids=["moved", "failed", "crashed", "in float64"],
)
def test_a_disagreement_exits_with_1_and_the_other_jobs_still_run(selftest, change, words):
    done = selftest([tampered(change), MLE])
    assert done.exit_code == 1
    assert words in done.stdout
    assert "FAILED: 1 of 4 runs." in done.stdout
    done = selftest([tampered(change), MLE], "--json")
    found = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.exit_code, found["passed"], found["jobs"][3]["result"]) == (1, False, "agrees")


def test_a_job_that_fails_everywhere_does_not_pass():
    missing = np.full(3, np.nan)
    assert agreement.compared(missing, missing, 1)[1] == "every fit failed"


def test_a_job_that_leaves_the_device_idle_does_not_pass(selftest, monkeypatch):
    monkeypatch.setattr(agreement, "_allocations", lambda device: 7)
    done = selftest([MLE])
    assert done.exit_code == 1
    assert "allocated nothing on the device" in done.stdout


def test_a_missing_device_is_bad_input(selftest):
    done = selftest([MLE], "--device", "gpu")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "There is no device 'gpu' here" in done.stderr


@pytest.mark.slow
def test_every_job_runs_on_the_device_and_its_reference_on_the_cpu():
    """A second CPU stands in for an accelerator, and so gets an accelerator's programs."""
    run_python(
        """
        from dataclasses import replace
        import jax
        from iwjax.engine import devices
        from iwjax.selftest import agreement, workloads

        cpu, second = jax.devices()
        devices.is_accelerator = lambda device: device.id == 1
        places, call = [], jax.stages.Compiled.__call__

        def spy(program, *args):
            results = call(program, *args)
            places.extend(x.device.id for x in jax.tree.leaves(results))
            return results

        jax.stages.Compiled.__call__ = spy
        for job in workloads.WORKLOADS:
            def run(inputs, resamples):
                places.clear()
                results = job.run(inputs, resamples)
                arrays = [x for x in jax.tree.leaves(results) if isinstance(x, jax.Array)]
                seen.append({*places, *(x.device.id for x in arrays)})
                return results

            seen, few = [], {"samples": min(job.samples, 16), "resamples": min(job.resamples, 99)}
            rows = list(agreement.agreements(replace(job, run=run, **few), second))
            assert {row.result for row in rows} == {"agrees"}, rows
            assert seen.count({1}) == 2 * len(rows), (job.name, seen)
            assert seen[0] == {0} and {0, 1} not in seen, (job.name, seen)
        """,
        JAX_NUM_CPU_DEVICES="2",
    )
