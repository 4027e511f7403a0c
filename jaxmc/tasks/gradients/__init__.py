"""`[gradients]`, for the tasks whose results are smooth functions of a link."""
