"""A column of labels: the levels of a covariate, the groups, or the clusters."""

import numpy as np

from iwjax.data import spellings
from iwjax.io.table import Column, Integers, Notes
from iwjax.io.wording import quote


def read_labels(column: Column, noun: str, notes: Notes) -> tuple[list[str], Integers]:
    """Return the labels in order of first appearance, and each row's index among them.

    One text in two Unicode forms is one label. Labels that only look alike stay apart, with a
    caution that calls them by the plural `noun`.
    """
    spelt = spellings.first_spellings(column.distinct)
    places = {label: place for place, label in enumerate(dict.fromkeys(spelt))}
    if pair := spellings.first_alike(places, lambda label: spellings.skeleton(label).casefold()):
        both = " and ".join(map(quote, pair))
        notes.cautions.append(f"took {both} in column {column.title} for different {noun}")
    return list(places), np.array([places[label] for label in spelt], np.int64)[column.codes()]
