"""The parameters that belong to no one channel. The model joins them to the others in its table."""

from .parameter import FINITE, FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY, Interval, Parameter


def _diffusion(name: str, of: str, default: float, allowed: Interval, symbol: str) -> Parameter:
    return Parameter(name, f"{of} diffusion", default, allowed, "m²/s", symbol, suspect_above=1e-3)


COMMON = (
    Parameter("distance", "Distance", 1e-6, POSITIVE, "m", "d0", suspect_above=0.1),
    Parameter("slot_duration", "Slot duration", 0.01, POSITIVE, "s", "tau"),
    Parameter("slots", "Symbols in a frame", 10, Interval(1, 10_000, whole=True), symbol="k"),
    Parameter("first_slot", "Age of the first emission in slots", 1.0, NON_NEGATIVE),
    _diffusion("diff_molecule", "Molecule", 5e-10, POSITIVE, "D_p"),
    _diffusion("diff_source", "Source", 1e-10, NON_NEGATIVE, "D_sn"),
    _diffusion("diff_relay", "Relay", 1e-10, NON_NEGATIVE, "D_rn"),
    _diffusion("diff_destination", "Destination", 5e-13, NON_NEGATIVE, "D_dn"),
    Parameter("flow", "Flow", 1e-3, FINITE, "m/s", "v", suspect_above=2),
    Parameter("molecules", "Molecules in a burst", 60.0, NON_NEGATIVE, symbol="Q1", per_slot=True),
    Parameter("source_molecules", "Source burst", None, NON_NEGATIVE, "", "Q0", True, "as molecules"),
    Parameter("noise_mean", "Interference mean", 10.0, NON_NEGATIVE, symbol="mu_o"),
    Parameter("noise_var", "Interference variance", 10.0, NON_NEGATIVE, symbol="sigma_o2"),
    Parameter("beta", "Prior β of a 1", 0.5, PROBABILITY),
    Parameter("threshold", "Count threshold", None, FINITE, per_slot=True, unset="likelihood-ratio test"),
    Parameter("target_pf", "Target false-alarm rate", None, FRACTION, unset="likelihood-ratio test"),
    Parameter("decay_rate", "Decay rate", 0.0, NON_NEGATIVE, "1/s"),
    Parameter("receiver_radius", "Receiver radius", 5e-6, POSITIVE, "m", suspect_above=0.1),
    Parameter("counting_error", "Counting error's variance over the mean", 1.0, NON_NEGATIVE),
    Parameter(
        "channel_memory",
        "Earlier symbols that interfere",
        None,
        Interval(0, 10_000, whole=True, unlimited=True),
        unset="all of them",
    ),
    Parameter("average", "Symbols reported", "frame", ("frame", "last", "steady")),
    Parameter("sample_time", "Sampling time", None, POSITIVE, "s", unset="the response's peak"),
    Parameter("samples", "Samples in a slot", 1, Interval(1, 1000, whole=True)),
    Parameter("sample_spacing", "Time between samples", None, POSITIVE, "s", unset="needed for several"),
    Parameter("counting_window", "Counting window", None, POSITIVE, "s", unset="slot_duration"),
    Parameter("receiver_delay", "Receiver delay", 0.0, NON_NEGATIVE, "s", dormant=True),
    Parameter("pulse_duration", "Pulse duration", 0.0, NON_NEGATIVE, "s", dormant=True),
    Parameter("detector_memory", "Symbols that the detector remembers", 4, Interval(0, 10_000, whole=True)),
    Parameter("alphabet", "Symbols in the alphabet", 2, Interval(2, 16, whole=True, only=(2, 4, 8, 16))),
    Parameter("least_molecules", "Smallest burst", 0.0, NON_NEGATIVE),
    Parameter("time", "Time since release", None, NON_NEGATIVE, "s", unset="slot_duration"),
)
