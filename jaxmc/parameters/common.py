"""The parameters that belong to no one channel. The model joins them to the others in its table."""

from .parameter import FINITE, FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY, REQUIRED, Interval, Parameter


def _mobility(name: str, node: str, symbol: str) -> Parameter:
    label = f"{node}'s diffusion coefficient"
    return Parameter(name, label, 0.0, NON_NEGATIVE, "m²/s", symbol, suspect_above=1e-3)


COMMON = (
    Parameter("distance", "Distance", None, POSITIVE, "m", "d0", unset=REQUIRED, suspect_above=0.1),
    Parameter("slot_duration", "Slot duration", None, POSITIVE, "s", "tau", unset=REQUIRED),
    Parameter(
        "slots",
        "Frame length in symbols",
        None,
        Interval(1, 10_000, whole=True),
        symbol="k",
        unset="an endless stream",
    ),
    Parameter("first_slot", "Age of the first emission in slots", 0.0, NON_NEGATIVE),
    Parameter(
        "diff_molecule",
        "Diffusion coefficient",
        None,
        NON_NEGATIVE,
        "m²/s",
        "D_p",
        unset=REQUIRED,
        suspect_above=1e-3,
    ),
    _mobility("diff_source", "Source", "D_sn"),
    _mobility("diff_relay", "Relay", "D_rn"),
    _mobility("diff_destination", "Destination", "D_dn"),
    Parameter("flow", "Flow velocity", 0.0, FINITE, "m/s", "v", suspect_above=2),
    Parameter(
        "molecules", "Molecules released", None, NON_NEGATIVE, symbol="Q1", per_slot=True, unset=REQUIRED
    ),
    Parameter("source_molecules", "Source burst", None, NON_NEGATIVE, "", "Q0", True, "as molecules"),
    Parameter("noise_mean", "Noise mean", 0.0, NON_NEGATIVE, symbol="mu_o"),
    Parameter(
        "noise_var", "Noise variance", None, NON_NEGATIVE, symbol="sigma_o2", unset="a Poisson count's"
    ),
    Parameter("beta", "Prior β of a 1", 0.5, PROBABILITY),
    Parameter("threshold", "Detection threshold", None, FINITE, per_slot=True, unset="the fewest errors"),
    Parameter("target_pf", "Target false-alarm probability", None, FRACTION, unset="the fewest errors"),
    Parameter("decay_rate", "Decay rate", 0.0, NON_NEGATIVE, "1/s"),
    Parameter(
        "receiver_radius",
        "Receiver radius",
        None,
        POSITIVE,
        "m",
        unset=REQUIRED,
        example=5e-6,
        suspect_above=0.1,
    ),
    Parameter("counting_error", "Counting error's variance over the mean", 0.0, NON_NEGATIVE, dormant=True),
    Parameter(
        "channel_memory",
        "Channel memory in symbols",
        None,
        Interval(0, 10_000, whole=True, unlimited=True),
        unset="all of them",
    ),
    Parameter(
        "average", "Symbols reported", None, ("frame", "last", "steady"), unset="frame if there is one"
    ),
    Parameter("sample_time", "Sampling time", None, POSITIVE, "s", unset="the response's peak"),
    Parameter("samples", "Samples in a slot", 1, Interval(1, 1000, whole=True)),
    Parameter("sample_spacing", "Time between samples", None, POSITIVE, "s", unset=REQUIRED, example=1e-3),
    Parameter("independent_samples", "Take close samples as independent", "false", ("false", "true")),
    Parameter("counting_window", "Counting window", None, POSITIVE, "s", unset="slot_duration"),
    Parameter("receiver_delay", "Receiver delay", 0.0, NON_NEGATIVE, "s", dormant=True),
    Parameter("pulse_duration", "Pulse duration", 0.0, NON_NEGATIVE, "s", dormant=True),
    Parameter("detector_memory", "Detector memory in symbols", 4, Interval(0, 10_000, whole=True)),
    Parameter("alphabet", "Alphabet size", 2, Interval(2, 16, whole=True, only=(2, 4, 8, 16))),
    Parameter("least_molecules", "Smallest burst", 0.0, NON_NEGATIVE),
    Parameter("time", "Time since release", None, NON_NEGATIVE, "s", unset="slot_duration"),
)
