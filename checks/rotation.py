"""A pytest plugin that runs a part of each large set of cases, chosen from a commit.

The cases marked `rotating(every)` are dealt in turn into `every` parts, and `--commit HASH` keeps
one part. So a commit always runs the same cases, and a series of commits meets them all.
Without the option, every case runs.
"""

import collections
import itertools
import zlib

import pytest


def pytest_addoption(parser):
    group = parser.getgroup("rotation")
    group.addoption("--commit", default="", help="run only this commit's part of each rotating set")
    group.addoption("--rotate", type=int, metavar="EVERY", help="deal all the tests, marked or not")
    group.addoption(
        "--rotate-files",
        type=int,
        metavar="EVERY",
        help="deal whole files, whose tests share their compiled code",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "rotating(every): with --commit, only one in so many of these cases runs"
    )


@pytest.hookimpl(trylast=True)  # after -m and -k, so that the parts are of one size
def pytest_collection_modifyitems(config, items):
    if not (commit := config.getoption("--commit")):
        return
    part, dealt = zlib.crc32(commit.encode()), collections.defaultdict(itertools.count)
    files = list(dict.fromkeys(item.path for item in items))

    def is_due(item):
        if every := config.getoption("--rotate-files"):
            return files.index(item.path) % every == part % every
        if every := config.getoption("--rotate"):
            return next(dealt[None]) % every == part % every
        if mark := item.get_closest_marker("rotating"):
            (every,) = mark.args
            return next(dealt[every]) % every == part % every
        return True

    due = {item: is_due(item) for item in items}
    config.hook.pytest_deselected(items=[item for item in items if not due[item]])
    items[:] = [item for item in items if due[item]]
