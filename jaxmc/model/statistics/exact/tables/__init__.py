"""The quick solver, for one link. It writes out the count's pmf, which serves any threshold and any noise.

1. Tabulate the probability of every count. Between fixed nodes that is `convolving`, for `one_slot` or for a
   `whole_frame` at once, with `compound` bursts behind an amplifying relay. Between moving nodes it is
   `walking`. Probabilities below exp(-log_cutoff) are left out, and the table's `error_bound` says what
   that can change.
2. Read the probabilities of error off the `table`, at a given threshold or at the best.
3. Check that the bound is small beside them. The status says if it is not, or if the counts do not fit.
"""
