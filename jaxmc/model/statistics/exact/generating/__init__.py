"""A count's generating function E[z^count], which is a product with one factor for each burst.

base           what the transform asks of it
fixed_nodes    independent bursts: a frame of on-off keying, or one slot of any scheme
moving_nodes   bursts that share the separation of the nodes
amplified      bursts behind an amplifying relay
"""
