"""Receptors that saturate: the count is the number that are bound at the sample.

Given all the symbols, the concentration is c = (`noise_mean` + Σ Qq)/V, and the count is
Binomial(`receptors`, c/(c + K)). That binomial already holds the molecules' own noise, so c is their mean.
"""

from collections import defaultdict
from typing import TYPE_CHECKING

from ....errors import InputError
from ....parameters.parameter import POSITIVE, REQUIRED, Interval, Parameter
from ...core.parameters import LinkParameters
from ...core.structure import Structure
from ..base import CountModel

if TYPE_CHECKING:
    from ...signal.receptors import Receptors
    from ..solver import CountSolver


class Binding(CountModel):
    name = "binding"
    solvers = ("patterns",)
    burst_law = "mean"
    is_exact = True
    takes_normal_noise = counts_molecules = False
    parameters = (
        Parameter(
            "receptors", "Receptors", None, Interval(1, 10**7, whole=True), unset=REQUIRED, example=1000
        ),
        Parameter(
            "dissociation_constant",
            "Dissociation constant",
            None,
            POSITIVE,
            "1/m³",
            unset=REQUIRED,
            example=6e18,
            suspect_above=1e29,  # water itself has fewer molecules
            suspect_below=1e6,
        ),
    )

    def solver(self, name: str) -> "CountSolver":
        from .solver import BindingSolver

        return BindingSolver()

    def receptors(self, link: LinkParameters) -> "Receptors":
        from ...signal.receptors import Receptors

        volume = link.structure.channel_model.volume(link.values)
        return Receptors(link.receptors, link.dissociation_constant * volume)

    def check(self, structure: Structure, is_network: bool) -> None:
        channel = structure.channel_model
        has_a_volume = not channel.ages and channel.volume(defaultdict(lambda: 1.0)) is not None
        refused = {
            f"the {channel.name} channel: it needs a passive receiver of known volume between fixed "
            "nodes, as in "
            "passive, duct or pipes": not has_a_volume,
            "several samples: a receptor stays bound from one to the next": structure.samples > 1,
            f'topology = "{structure.topology}", whose formulas add up counts of molecules': is_network,
            'modulation = "mosk": there is one kind of receptor': structure.modulation == "mosk",
            'detector = "sequence", which takes a count to be a sum of bursts': structure.detector
            == "sequence",
        }
        for what in filter(refused.get, refused):
            raise InputError(f'statistics = "{self.name}" does not work with {what}')
