"""The solver for accelerators, far tails and huge counts: one tilted Fourier transform of a fixed size.

1. `tilting`: choose a tilt that makes the counts near the threshold the likely ones, so that a far tail keeps
   its digits.
2. `inversion`: take the generating function on a circle with that tilt, and transform it to the count's
   tails. A law that is wider than the transform is smoothed.
3. `reading`: make a table of those tails, and find the best threshold in it as in any other. On a `smoothed`
   law, the table holds only the counts near the best.
4. `passes`: check the answer, and try again where it is in doubt.

Every tail has a bound on its error. The status says where that is too large, or the transform too small.
"""
