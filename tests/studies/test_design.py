import dataclasses
import doctest
import pickle
import sys
from pathlib import Path

import jax
import pytest

import iwjax
from iwjax.studies.simulation.jobs import plan

GOOD = {"replicates": 10, "n": [10, 20], "truth": [{"shape": 2}]}
EXAMPLES = Path(__file__).parents[2] / "examples"


def censored(**table):
    return {"truth": [{"shape": 1}, {"shape": 2, "censoring": table}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicats": 5}, "'replicats'. Did you mean 'replicates'"),
        ({"method": "mle"}, "'method'. Did you mean 'methods'"),
        ({"replicates": "many"}, "replicates must be a whole number"),
        ({"replicates": 0}, "replicates must be between"),
        ({"replicates": 2**32}, "replicates must be between"),
        ({"n": [10, 2.5]}, "n, entry 2: .* whole number"),
        ({"n": [10, True]}, "n, entry 2: .* whole number"),
        ({"n": 1}, "n: .* between 2"),
        ({"n": []}, "n is empty"),
        ({"n": None}, "'n' is missing"),
        ({"n": [10, 10]}, "n = 10 .* twice"),
        ({"seed": -1}, "seed must be"),
        ({"seed": [1, [2]]}, "seed must be"),
        ({"seed": "one"}, "seed must be"),
        ({"truth": []}, "truth is empty"),
        ({"truth": [2.0]}, "truth: Give a table"),
        ({"truth": {"shap": 2}}, "truth: .*'shap'. Did you mean 'shape'"),
        ({"truth": {"scale": 2}}, "truth: .*'shape' is missing"),
        ({"truth": {"shape": "2"}}, "shape must be one finite number"),
        ({"truth": {"shape": [1, 2]}}, "shape must be one finite number"),
        ({"truth": iwjax.InverseWeibull([1, 2])}, "shape must be one finite number"),
        ({"truth": {"shape": -1}}, "truth: .*positive"),
        ({"truth": {"shape": 1, "seed": 3}}, r"'seed' .* above every \[\[truth"),
        ({"truth": {"shape": 1, "family": "weibul"}}, "Did you mean 'weibull'"),
        (censored(scheme="type-ii", failures=15), "entry 2: censoring: failures = 15 .* n = 10"),
        (censored(scheme="progressive", removals=[1, 1]), "n must be 4"),
        (censored(scheme="exponentail", rate=1), "Did you mean 'exponential'"),
        (censored(scheme="exponential", rat=1), "censoring: .*Did you mean 'rate'"),
        (censored(schema="exponential", rate=1), "Did you mean 'scheme'"),
        (censored(scheme="exponential"), "'rate' is missing"),
        (censored(scheme="exponential", rate="1"), "rate must be a positive"),
        ({"methods": ["mle", "mmmle"]}, "methods, entry 2: .*Did you mean 'mmle'"),
        ({"methods": ["mle", "mle"]}, "'mle' twice"),
        ({"methods": {"method": "lsq", "position": "mean"}}, "Did you mean 'positions'"),
        ({"methods": {"metod": "lsq"}}, "Did you mean 'method'"),
        ({"methods": {"method": "mmle", "loc": "free"}}, "cannot estimate loc"),
        ({"methods": {"method": "mle", "loc": [1]}}, "loc must be one finite number"),
        ({"methods": {"method": "mle", "name": "=1+1"}}, "starts with a letter"),
        ({"methods": lambda dist, sample: 0}, "iwjax.minimizing"),
        ({"intervals": ["boot_t"]}, "intervals: .*Did you mean 'boot-t'"),
        ({"confidence_level": 95}, "confidence_level must lie"),
        ({"n_resamples": 0.5}, "n_resamples must be"),
        ({"keep_estimates": "yes"}, "keep_estimates must be true or false"),
        ({"of": ["medain"]}, "of: .*Did you mean 'median'"),
        ({"of": ["ppf(10)"]}, "between 0 and 1"),
        ({"of": ["sf"]}, "takes one number"),
        ({"of": {"x": "__import__('os').getcwd()"}}, "Give a quantity"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(iwjax.DataError, match=message):
        iwjax.Study(**GOOD | changes)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "Cannot read"), (b"n = [", "not TOML"), (b"\xff\xfe", "UTF-8"), (b"", "is missing")],
)
def test_an_unreadable_file_is_named(tmp_path, content, message):
    if content is not None:
        (tmp_path / "mine.toml").write_bytes(content)
    with pytest.raises(iwjax.DataError, match=message) as error:
        iwjax.Study.from_file(tmp_path / "mine.toml")
    assert "mine.toml" in str(error.value)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"methods": "mmle", "censoring": iwjax.censoring.TypeII(5)}, {}, "None of the methods"),
        ({"of": {"shape": "median"}}, {}, "is a parameter"),
        ({"methods": iwjax.solving(lambda dist, sample: dist.shape)}, {}, "must give 2"),
        ({}, {"workers": 0}, "workers must be"),
        ({}, {"workers": 2, "scheduler": "here"}, "only one of workers and scheduler"),
        ({}, {"workers": 2, "device": "cpu:99"}, "no device"),
        ({}, {"device": "cpu:99"}, "no device"),
    ],
)
def test_nothing_is_written_for_a_study_that_cannot_run(tmp_path, changes, options, message):
    with pytest.raises(iwjax.DataError, match=message):
        iwjax.simulate(iwjax.Study(**GOOD | changes), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_what_does_not_apply_is_named_and_left_out():
    schemes = ["none", {"scheme": "exponential", "rate": 0.3}]
    keys = {"n": 10, "methods": ["mle", "mmle"], "intervals": ["exact", "wald"]}
    with pytest.warns(iwjax.IwjaxWarning, match="exact interval.*mmle with censoring exponential"):
        jobs = plan(iwjax.Study(**GOOD | keys, censoring=schemes))
    assert [{each.name: each.intervals for each in job.procedures} for job in jobs.values()] == [
        {"mle": ("exact", "wald"), "mmle": ("exact", "wald")},
        {"mle": ("wald",)},
    ]


def test_too_few_resamples_draw_a_warning():
    plan(iwjax.Study(**GOOD, intervals="boot-p", n_resamples=39))
    with pytest.warns(iwjax.IwjaxWarning, match="at least 39"):
        plan(iwjax.Study(**GOOD, intervals="boot-p", n_resamples=38))


def test_cells_of_equal_n_can_share_a_kernel():
    jobs = plan(iwjax.Study(**GOOD | {"truth": [{"shape": 1}, {"shape": 2}], "of": "median"}))
    assert jobs[0].procedures == jobs[2].procedures


@pytest.mark.slow
def test_the_examples_in_help_run():
    failed, attempted = doctest.testmod(sys.modules[iwjax.Study.__module__])
    assert attempted
    assert not failed


def test_a_study_can_be_copied_and_pickled():
    study = iwjax.Study(**GOOD, seed=jax.random.key(5), methods={"method": "lsq", "p": 1})
    copy = pickle.loads(pickle.dumps(dataclasses.replace(study, replicates=1e6)))
    assert (copy.replicates, copy.seed, copy.methods[0].name) == (10**6, 5, "lsq(p=1)")


@pytest.mark.parametrize(("name", "cells"), [("kayid-alshehri", 12), ("muhammed-muhammed", 15)])
def test_the_examples_have_the_papers_cells(name, cells):
    assert len(plan(iwjax.Study.from_file(EXAMPLES / f"{name}.toml"))) == cells


@pytest.mark.parametrize(
    "nested",
    [
        "n = " + "[" * 5000 + "]" * 5000,
        "n = " + "{a = " * 5000 + "1" + "}" * 5000,
        "n" + ".a" * 5000 + " = 1",
    ],
    ids=["lists", "tables", "dotted keys"],
)
def test_a_deeply_nested_file_is_refused(tmp_path, nested):
    path = tmp_path / "study.toml"
    path.write_text(f"replicates = 9\ntruth = {{shape = 1, scale = 1}}\n{nested}")
    # A Python with a deep enough stack shows the dotted keys, and refuses them as a size.
    with pytest.raises(iwjax.DataError, match=r"too deeply|whole number|not TOML"):
        iwjax.Study.from_file(path)


def test_a_deeply_nested_manifest_is_damaged(tmp_path):
    (tmp_path / "study.json").write_text("[" * 200_000)
    with pytest.raises(iwjax.DataError, match="damaged"):
        iwjax.open_study(tmp_path)
