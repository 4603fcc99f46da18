"""Special functions, standard laws and quadrature, each with every derivative."""
