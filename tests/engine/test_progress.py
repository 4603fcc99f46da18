"""A call that keeps the user waiting says what it is doing. These tests wait for it to say so."""

import io
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import iwjax
from iwjax.engine import progress
from iwjax.inference.hypotheses import comparison

X = np.array([0.7, 1.1, 1.3, 1.9, 2.4, 3.8, 5.5, 9.0, 14.0])


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            super().write(text)
            self.changed.notify_all()

    def shows(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), 30)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0.01)


def on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())  # pytest would undo this in a fixture
    return sys.stderr


def test_the_line_names_the_task_counts_and_goes(impatient, monkeypatch):
    terminal = on_a_terminal(monkeypatch)
    with progress.doing("Testing"), progress.watching(4000, "resamples"):
        progress.busy(compiling=True)
        assert terminal.shows("Testing: compiling (")
        advance = progress.share_of(2000)
        advance(0.25), advance(0.25)
        assert terminal.shows("Testing: 1,000 of 4,000 resamples, about")
    *_, shown, last = filter(None, terminal.getvalue().split("\r"))
    assert last == " " * len(shown.rstrip())


def test_a_short_call_and_a_pipe_get_nothing(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(progress, "_PATIENCE", 0)
        iwjax.bootstrap(iwjax.fit(X), 99)
    assert capsys.readouterr().err == ""
    terminal = on_a_terminal(monkeypatch)
    monkeypatch.setattr(progress, "_PATIENCE", 3600)
    iwjax.bootstrap(iwjax.fit(X), 99)
    assert terminal.getvalue() == ""


@pytest.mark.slow
def test_a_call_that_compiles_says_so(impatient, monkeypatch):
    terminal = on_a_terminal(monkeypatch)

    def objective(dist, sample):
        return -sample.weights @ dist.logpdf(sample.time)

    iwjax.fit(X, iwjax.minimizing(objective))
    assert terminal.shows("Fitting: compiling")


def test_compare_shows_its_ranking_before_its_tests(impatient, monkeypatch):
    terminal, test, seen = on_a_terminal(monkeypatch), comparison._add_pvalues, []

    def waiting(*args):
        seen.append(terminal.shows("Ranked by AIC"))
        test(*args)

    monkeypatch.setattr(comparison, "_add_pvalues", waiting)
    table = iwjax.compare(X, ["exponential"], n_resamples=19)
    assert seen == [True]
    assert f"exponential  {table.aic.iloc[0]:10.2f}\n" in terminal.getvalue()


def test_a_notebook_gets_one_output_that_is_emptied(impatient, monkeypatch):
    calls, shown = [], threading.Event()

    class Handle:
        def display(self, content, raw):
            calls.append(("display", content["text/plain"]))

        def update(self, content, raw):
            calls.append(("update", content["text/plain"]))
            shown.set()

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(DisplayHandle=Handle))
    with progress.doing("Testing"):
        progress.busy(compiling=False)
        assert shown.wait(30)
    assert calls[0][1].startswith("Testing (")
    assert calls[-1] == ("update", "")
    assert [kind for kind, _ in calls].count("display") == 1


def test_a_bar_goes_on_from_earlier_work_and_stays(impatient, monkeypatch):
    terminal = on_a_terminal(monkeypatch)
    with progress.bar("Testing", 4000, "replicates", None, done=1000) as advance:
        assert terminal.shows("[##--------] 1,000 of 4,000 replicates, compiling")
        advance(500), advance(500)
        assert terminal.shows("[#####-----] 2,000 of 4,000 replicates, ")
        assert terminal.shows("/s, about ")
        advance(2000)
    last = terminal.getvalue().split("\r")[-1]
    assert last.startswith("[##########] 4,000 of 4,000 replicates, ")
    assert last.endswith("/s\n")


@pytest.mark.parametrize(
    ("shown", "written"), [(True, "[##########] 5 of 5 cells\n"), (None, ""), (False, "")]
)
def test_a_pipe_gets_a_bar_s_last_line_if_it_is_asked_for(capsys, shown, written):
    with progress.bar("Testing", 5, "cells", shown) as advance:
        advance(5)
    assert capsys.readouterr().err == written
