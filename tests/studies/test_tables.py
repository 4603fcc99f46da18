import math

import pytest

from iwjax.studies.results import tables


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.06013, 0.00249, "0.0601(25)"),
        (-21.996, 0.53, "-22.00(53)"),
        (27.23, 0.996, "27.2(10)"),
        (-0.00001, 0.002, "0.0000(20)"),
        (123456, 780, "1.2346(78)e5"),
        (2.5e-100, 1.2e-102, "2.500(12)e-100"),
        (1.0, 0.0, "1"),
        (0.25, math.nan, "0.25"),
        (math.inf, math.nan, "inf"),
        (math.nan, math.nan, "-"),
    ],
)
def test_a_figure_shows_the_digits_that_its_error_allows(value, error, text):
    assert tables.figure(value, error) == text


def rows(method, interval, measures):
    cell = {
        "true_family": "inverse-weibull",
        "true_shape": 1.0,
        "true_scale": 20.0,
        "true_loc": 0.0,
    }
    what = {"censoring": "none", "method": method, "interval": interval, "target": "shape"}
    return [
        cell | what | {"n": n, "measure": x, "value": 1 / n, "mcse": 0.001, "replicates": 100}
        | {"failed": 3 * (n == 25)}
        for n in (25, 50)
        for x in measures
    ]  # fmt: skip


def test_the_layouts_are_the_papers():
    given = rows("mle", "", ("mean", "bias", "variance", "mse"))
    given += rows("mle", "wald", ("coverage", "length"))
    errors, variances, intervals = tables.for_papers(given, [0.9])
    assert errors.groups == [("n = 25", ["bias", "MSE", "failed"]), ("n = 50", ["bias", "MSE"])]
    figures = ["0.0400(10)", "0.0400(10)", "3", "0.0200(10)", "0.0200(10)"]
    assert errors.rows == [["mle", "shape 1, scale 20", "shape", *figures]]
    assert variances.title == "Variance (100 replicates)"
    assert intervals.title.startswith("Estimates and 90% intervals at shape 1, scale 20")
    assert intervals.groups[1] == ("wald", ["length", "coverage", "failed"])
    assert [row[0] for row in intervals.rows] == ["25", "50"]


def test_names_stay_text():
    table, *_ = tables.for_papers(rows(r"a|b_c <i> 5% & \input{x}", "", ["bias"]), [0.95])
    assert r"| a\|b_c \<i\> 5% \& \\input{x} |" in tables.markdown([table])
    escaped = r"a\textbar{}b\_c \textless{}i\textgreater{} 5\% \& \textbackslash{}input\{x\} &"
    assert escaped in tables.latex([table])
