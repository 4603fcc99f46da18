"""Groups that are failure modes, and labels that look alike."""

import numpy as np
import pytest
from scipy import stats

import iwjax
from iwjax.io import Covariate

MILES = [67, 69, 91, 122, 131, 143, 175, 201, 209, 227, 265, 274, 281]
MODES = [
    "wear",
    "-",
    "shock",
    "wear",
    "shock",
    "wear",
    "wear",
    "-",
    "shock",
    "wear",
    "wear",
    "shock",
    "-",
]


def table(running, name="mode", event=True):
    rows = [
        f"{miles},{mode.replace('-', running)}" + f",{int(mode != '-')}" * event
        for miles, mode in zip(MILES, MODES, strict=True)
    ]
    return "\n".join([f"miles,{name}" + ",event" * event, *rows])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("Censored"), {"by": "mode"}),
        (table("none", "Failure cause"), {"by": 2}),
        (table("", "cause"), {"by": "cause"}),
        (table("", "cause"), {"by": "cause", "skip_missing": True}),
        (table("Suspended", event=False), {"by": "mode"}),
    ],
)
def test_each_mode_is_fitted_to_all_the_units(read_text, text, options):
    reading = read_text(text, **options)
    assert reading.groups == ("wear", "shock")
    assert "competing failure modes" in reading.cautions[0]
    found = iwjax.fit(reading.sample(), family="weibull").params["scale"]
    for scale, mode in zip(found, reading.groups, strict=True):
        data = stats.CensoredData.right_censored(MILES, np.array(MODES) != mode)
        assert scale == pytest.approx(stats.weibull_min.fit(data, floc=0)[2], rel=1e-4)


def test_without_groups_every_mode_is_a_failure(read_text):
    found = read_text(table("Suspended", event=False).replace("wear", "A"))
    assert found.event.tolist() == [mode != "-" for mode in MODES]
    assert "--cause mode" in found.cautions[0]


@pytest.mark.parametrize(
    "text",
    [
        table("0", "dose"),
        table("NA", "lot"),
        table("eco"),
        table("wear", event=False),
        table("wear"),
        table("none").replace("67,wear", "67,none"),
    ],
)
def test_groups_that_may_be_modes_stay_groups_with_a_warning(read_text, text):
    found = read_text(text, by=2)
    assert not found.groups_are_modes
    assert "if the groups are competing failure modes" in found.cautions[0]


def test_ordinary_groups_draw_no_warning(read_text):
    for found in (
        read_text(table("wear", "lot"), by="lot"),
        read_text(table("none"), by=2, ignore=(2,)),
    ):
        assert (found.groups_are_modes, found.cautions) == (False, ())


@pytest.mark.parametrize("running", ["none", "Running"])
def test_a_doubtful_column_of_modes_is_warned_of(read_text, running):
    found = read_text(table(running, event=False))
    assert found.event is None
    assert "--cause mode" in found.cautions[0]


def test_a_remark_among_modes_is_no_failure(refusal):
    text = table("Suspended", event=False).replace("69,Suspended", "69,Lost to follow-up")
    assert "line 3" in refusal(text)


def test_one_text_in_two_unicode_forms_is_one_label(read_text):
    text = "hours,site\n5,Orl\u00e9ans\n7,Orle\u0301ans\n9,Lyon\n"
    assert read_text(text, by="site").group_index.tolist() == [0, 0, 1]
    found = read_text(text, covariates=(Covariate("site"),), cluster="site")
    assert found.clusters.tolist() == [0, 0, 1]
    assert (len(set(found.covariates["site"])), found.cautions) == (2, ())


@pytest.mark.parametrize(
    "pair", [("Acme Inc", "Acme Inc."), ("7", "7."), ("A B", "A\u00a0B"), ("lot", "l\u00adot")]
)
def test_labels_that_look_alike_are_warned_of(read_text, pair):
    text = "hours,site\n5,{}\n7,{}\n9,other\n8,more\n6,yet\n4,last\n3,end\n".format(*pair)
    for options in ({"by": "site"}, {"cluster": "site"}, {"covariates": (Covariate("site"),)}):
        assert "for different" in read_text(text, **options).cautions[0]
