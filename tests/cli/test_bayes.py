import json

import pytest
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app


def run(*arguments, text=None):
    arguments = ["fit", *arguments, "--method", "bayes"]
    return CliRunner().invoke(app, arguments, input=text, catch_exceptions=False)


def test_the_table_shows_a_mean_that_does_not_exist():
    done = run("repair")
    assert done.exit_code == 0
    for words in ("prior: reference", "does not exist"):
        assert words in done.stdout
    assert ["shape", "0.99", "1.00", "0.78", "1.22"] in map(str.split, done.stdout.splitlines())
    found = json.loads(run("repair", "--json").stdout)
    assert f"{found['params']['shape']:.5f} {found['mean']['shape']:.6f}" == "0.99324 0.996194"
    assert [f"{end:.4g}" for end in found["intervals"]["shape"]] == ["0.7843", "1.225"]


@pytest.mark.slow
def test_groups_in_json_with_a_derived_quantity(reference):
    rows = ["part,hours", *(f"a,{x}" for x in iwjax.datasets.load("repair").time), "b,3"]
    options = ("--by", "part", "--survival-at", "0", "--json")
    first, second = json.loads(run("-", *options, text="\n".join(rows)).stdout)
    expected = reference["datasets"]["repair"]["shape_posterior"]
    assert first["intervals"]["shape"] == pytest.approx(expected["equal_tailed_95"], abs=1e-4)
    assert first["mean"] == pytest.approx(
        {"shape": expected["mean"], "scale": None, "survival(0)": 1}
    )
    assert first["intervals"]["survival(0)"] == [1, 1]
    assert (first["beyond_data"], second["beyond_data"]) == (["survival(0)"], [])
    assert (second["status"], second["params"]["shape"]) == ("no_estimate", None)
    assert (
        "b: No estimate: the posterior is improper"
        in run("-", *options[:2], text="\n".join(rows)).stdout
    )


def test_a_gamma_prior_and_the_shortest_interval():
    options = ("--prior", "shape=2,1 scale=3,0.5", "--ci", "hpd", "--level", "0.9", "--json")
    found = json.loads(run("repair", *options).stdout)
    post = iwjax.posterior(iwjax.datasets.load("repair"), iwjax.priors.gamma((2, 1), (3, 0.5)))
    assert found["intervals"]["scale"] == list(post.interval(0.9, "hpd")["scale"])
    assert found["prior"] == "gamma(shape=(2, 1), scale=(3, 0.5))"


@pytest.mark.parametrize(
    "options",
    ["--prior shape=2", "--prior rate=1,1", "--ci wald", "--loc free", "--family weibull"],
)
def test_what_does_not_go_with_bayes_is_bad_usage(options):
    done = run("repair", *options.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert options.split()[0][2:] in done.stderr.replace("distribution", "family")


def test_an_infinite_mean_names_a_prior_that_gives_it():
    assert "--prior shape_range=0.2,20" in " ".join(run("repair").stdout.split())
    found = json.loads(run("repair", "--prior", "shape_range=0.2,20", "--json").stdout)
    post = iwjax.posterior(iwjax.datasets.load("repair"), iwjax.priors.gamma(shape_range=(0.2, 20)))
    assert found["mean"]["scale"] == post.mean["scale"] < 2


@pytest.mark.slow
def test_a_design_gives_the_posterior_its_likelihood():
    values, scheme = [2.1, 3.0, 7.4, 2.6, 2.4, 4.9, 1.8, 4.1, 11.0], "ranked-sets(3)"
    done = run("-", "--censoring", scheme, "--json", text="\n".join(map(str, values)))
    ranked, plain = (iwjax.posterior(x) for x in (iwjax.fit(values, censoring=scheme).data, values))
    found = json.loads(done.stdout)["params"]
    assert found == pytest.approx(ranked.median)
    assert found != pytest.approx(plain.median, rel=1e-3)
