"""Other emitters near the last hop's receiver: their parameters. This needs no JAX."""

from ...parameters.parameter import NON_NEGATIVE, POSITIVE, PROBABILITY, Interval, Parameter

COUNT = Parameter("interferers", "Interferers", 0, Interval(0, 1000, whole=True), dormant=True)
OF_EACH = (
    Parameter(
        "interferer_distance",
        "Interferer distance",
        None,
        POSITIVE,
        "m",
        unset="the last hop's",
        suspect_above=0.1,
        each=True,
    ),
    Parameter(
        "interferer_molecules", "Interferer burst", None, NON_NEGATIVE, unset="as molecules", each=True
    ),
    Parameter("interferer_beta", "Interferer's prior of a 1", None, PROBABILITY, unset="as beta", each=True),
    Parameter("interferer_offset", "Interferer offset", 0.0, NON_NEGATIVE, "s", dormant=True, each=True),
)
