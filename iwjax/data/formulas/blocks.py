"""Which products of factors give a formula's terms independent columns, in formulaic's order.

A factor that spans the intercept is a constant plus its reduced columns. So a term is a sum of
pieces, one for each choice of such factors to leave out, and no piece may be coded twice.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from iwjax.data.formulas.terms import Terms

Block: TypeAlias = tuple[tuple[int, bool], ...]  # a product of factors, and whether each is reduced


def new_pieces(terms: Terms, spans_intercept: Sequence[bool]) -> Iterator[list[Block]]:
    """For each term in turn, the pieces that no earlier term has, from the shortest up."""
    seen: set[frozenset[tuple[int, bool]]] = set()
    for term in terms:
        choices = ([((i, True),), ()] if spans_intercept[i] else [((i, False),)] for i in term)
        pieces = (sum(parts, ()) for parts in itertools.product(*choices))
        new = [piece for piece in pieces if frozenset(piece) not in seen]
        seen.update(map(frozenset, new))
        yield sorted(new, key=len)


def joined(pieces: list[Block]) -> list[Block]:
    """One term's pieces in fewer blocks: with and without a reduced factor is with all of it."""
    blocks: dict[Block, int] = {}  # each with its turn
    for turn, block in enumerate(pieces):
        while partners := [
            (blocks[rest], rest, i)
            for i, (_, reduced) in enumerate(block)
            if reduced and (rest := block[:i] + block[i + 1 :]) in blocks
        ]:
            _, rest, i = min(partners)
            del blocks[rest]
            block = (*rest[:i], (block[i][0], False), *rest[i:])
        blocks[block] = turn
    return list(blocks)
