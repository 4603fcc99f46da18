"""Formulas such as "log(voltage) + lot", and the columns that they make of covariates.

The language, names and order are formulaic's, but formulaic only parses. What a factor means is
read from its syntax tree against a fixed list, so that a formula can run no other code.
"""

from iwjax.data.formulas.coding import Coding, learn
from iwjax.data.formulas.covariates import Covariates, column, row_count

__all__ = ["Coding", "Covariates", "column", "learn", "row_count"]
