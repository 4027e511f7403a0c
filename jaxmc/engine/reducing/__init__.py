"""`[reduce]`: a study's rows become one row for each group, and only that leaves the device.

layout     how outer and inner rows are laid over a tile, and cut into blocks
kernel     the device runs through the inner rows, and summarises them for each outer row
chunks     what that kernel is handed
summaries  the host merges summaries into groups, and makes the result's rows
computer   a block's summaries; rows that the kernel left are tried again
running    blocks into parts, in order, with a checkpoint
"""
