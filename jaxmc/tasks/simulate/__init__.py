"""Monte Carlo frames through a link, beside the formulas."""
