"""The columns of a link's results, with their plot labels and units."""

METRICS = {
    "p_detect": ("Detection probability", ""),
    "p_miss": ("Miss probability", ""),
    "p_false_alarm": ("False-alarm probability", ""),
    "p_error": ("Error probability", ""),
    "rate": ("Rate", "bit/slot"),
    "throughput": ("Throughput", "bit/s"),
}
CAPACITY_METRICS = {"capacity": ("Capacity", "bit/slot"), "beta_opt": ("Best prior β", ""), **METRICS}
THRESHOLD = {"threshold_opt": ("Best threshold", "")}
