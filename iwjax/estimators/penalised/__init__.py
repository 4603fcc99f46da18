"""The lasso and the elastic net: the columns, the path, the choice of a penalty, and the result."""
