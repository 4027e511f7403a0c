"""The thorough solver, for counts too large to tabulate and for the far tails of moving nodes.

The count's *generating function* E[z^count] is a product with one factor for each burst, so 2^L patterns cost
L factors. A tail is an integral of it round a circle |z| = exp(s), the *contour*. The *tilt* s weights a
count n by exp(sn). Chosen well, it makes the counts near the threshold the likely ones, so a far tail keeps
its digits.

1. `law`: the product, in the forms `fixed_nodes`, `moving_nodes`, `one_slot` and `amplified`.
2. `contour`: choose the tilt.
3. `inversion`: the tails, on a *window* of thresholds.
4. `window`: the best threshold in it. A threshold's *cost* is its errors, weighted by B and A.
5. `search`: move the window until no threshold beyond it can be better.

Every answer carries an *error bound*. The `solver`'s status says where that is too large.
"""
