"""The quick solver. It writes out the count's law as a table, which then serves any threshold and any noise.

1. Tabulate the chance of every count: by `convolving` between fixed nodes, or `walking` between moving ones.
   Far tails are left out, and the table's `doubt` bounds what that changes.
2. Read the chances of error off the `table`, at a given threshold or at the `best`.
3. Check that the doubt is small beside them. If it is not, tabulate once more, further into the tails.
4. If it still is not, or the table would be too large, give NaN. Such a link goes to `contours`.

`counts` does these steps for one link at a time, so that every loop is as long as that link needs. A link
with the same law as the one before it keeps the table.
"""
