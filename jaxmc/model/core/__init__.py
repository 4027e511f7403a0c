"""What every stage shares: the parameters of a batch of links, and the results that stages hand on."""
