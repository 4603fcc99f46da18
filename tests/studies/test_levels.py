"""Several confidence levels in one study give what a study at each level gives."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import iwjax

LEVELS = [0.95, 0.8]
DESIGN = {"replicates": 24, "n": 12, "truth": {"shape": 2.0, "scale": 3.0}, "n_resamples": 39}


def study(level, **keys):
    return iwjax.Study(**DESIGN | keys, confidence_level=level, keep_estimates=True)


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("levels")
    return study(LEVELS, intervals="wald", transform="none").run(folder), folder


def test_wald_intervals_differ_by_the_normal_quantiles(both):
    kept = both[0].estimates()
    wide, narrow = (kept[f"wald_high_{level}"] - kept.estimate for level in LEVELS)
    np.testing.assert_allclose(wide / narrow, norm.ppf(0.975) / norm.ppf(0.9), rtol=1e-12)
    figures = both[0].summary.query("target == 'shape' and measure == 'coverage'")
    shape = kept.query("target == 'shape'")
    hits = [((shape[f"wald_low_{x}"] <= 2) & (shape[f"wald_high_{x}"] >= 2)).mean() for x in LEVELS]
    assert list(figures.confidence_level) == LEVELS
    np.testing.assert_allclose(figures.value, hits)


def test_the_folder_has_version_4_and_gives_the_study_back(both):
    result, folder = both
    assert json.loads((folder / "study.json").read_text())["format_version"] == 4
    stored = iwjax.open_study(folder)
    assert stored.study.confidence_level == (0.95, 0.8)
    pd.testing.assert_frame_equal(stored.summary, result.summary)
    for text in (str(stored), stored.to_markdown(), stored.to_latex().replace("\\%", "%")):
        assert text.count("95% intervals") == text.count("80% intervals") == 1


def test_the_chart_has_a_line_for_each_level(both):
    def drawn(**keys):
        ax = iwjax.plot.study(both[0].summary, "coverage", ax=Figure().subplots(), **keys)
        return len(ax.containers), ax.get_legend_handles_labels()[1]

    assert drawn() == (2, ["mle, wald", "level 0.95", "level 0.8", "nominal 0.8, 0.95"])
    assert drawn(confidence_level=0.8) == (1, ["mle, wald", "nominal 0.8"])
    with pytest.raises(iwjax.DataError, match=r"Its levels are 0\.8, 0\.95"):
        drawn(confidence_level=0.9)


def test_a_list_of_one_level_is_that_level():
    assert study([0.9]).confidence_level == 0.9


@pytest.mark.parametrize(
    ("levels", "words"),
    [([], "is empty"), ([0.9, 0.9], "twice"), ([0.9, 95], "entry 2: A level must lie")],
)
def test_bad_levels_are_named(levels, words):
    with pytest.raises(iwjax.DataError, match=words):
        study(levels)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"intervals": ["exact", "boot-t", "bca"], "of": "median"},
        {"intervals": ["profile", "boot-lr"], "censoring": "type-i(5)"},
        {"intervals": ["equal-tailed", "hpd"], "methods": "bayes"},
    ],
    ids=["resampled", "searched", "credible"],
)
def test_each_level_has_the_figures_of_a_study_at_that_level(keys):
    several, alone = study(LEVELS, **keys).run(), study(LEVELS[1], **keys).run()
    for name in ("summary", "differences"):
        rows = getattr(several, name).query("confidence_level != 0.95")
        rows = rows.drop(columns="confidence_level").reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, getattr(alone, name), rtol=1e-8)
    kept = several.estimates().rename(columns=lambda name: name.removesuffix("_0.8"))
    pd.testing.assert_frame_equal(kept[alone.estimates().columns], alone.estimates(), rtol=1e-8)
