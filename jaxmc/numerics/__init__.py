"""Special functions, quadrature and loops: every trick that is there for XLA. It knows no link."""
