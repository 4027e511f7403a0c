"""What a study leaves to the defaults, where the answer may then be to another question."""

from collections.abc import Iterator

from ..errors import warn
from ..link.table import PARAMETERS
from ..model.channels import Channel
from ..model.statistics import COUNT_MODELS
from .task import Scope, Task


def _of_the_channel(scope: Scope, task: Task, given: set[str]) -> Iterator[str]:
    """The defaults are the paper's, and some of them do not belong on another channel."""
    yield from dict.fromkeys(doubt for s in scope.structures for doubt in s.channel_model.doubts(given))
    others = [s for s in scope.structures if s.channel != PARAMETERS["channel"].default]
    if others and not {"topology", "relay_pd", "relay_pf"} & given and not task.why_unused("relay_pd"):
        yield (
            f"the {others[0].channel_model.name} channel has the paper's relay in front of it, which "
            "errs on 1% of "
            'symbols; set topology = "direct" for a link with no relay, or topology = "last_hop" to keep it'
        )


def _of_the_frame(scope: Scope, given: set[str]) -> Iterator[str]:
    """A frame holds only so many earlier symbols."""
    frames = [structure for structure in scope.structures if structure.average != "steady"]
    if not frames:
        return
    slots, memory = max(structure.slots for structure in frames), None
    if "channel_memory" in given and not scope.known["channel_memory"].own:
        memory = scope.rows.extent("channel_memory")[1].max()
    lengths = {
        s.channel.name: max((lag for lag, tap in enumerate(s.channel.taps) if tap), default=0)
        for s in frames
        if isinstance(s.channel, Channel) and s.channel.taps
    }
    mend = 'set slots = {}, or average = "steady" for an endless stream'
    if memory is not None and slots <= memory < float("inf"):
        yield (
            f"channel_memory = {memory:.0f} is cut to {slots - 1} by a frame of {slots} slots; "
            + mend.format(int(memory) + 1)
        )
    elif lengths and (lags := max(lengths.values())) >= slots and (memory is None or memory >= slots):
        name = max(lengths, key=lambda name: lengths[name])
        yield (
            f"the channel {name} has {lags + 1} taps, which are cut to a frame of {slots} slots; "
            + mend.format(lags + 1)
        )


def _of_the_noise(scope: Scope, given: set[str]) -> Iterator[str]:
    counted = any("counting_error" not in COUNT_MODELS[s.statistics].unused for s in scope.structures)
    noises = {"noise_mean", "noise_var"} & set(scope.rows.given)
    if (
        counted
        and "counting_error" not in given
        and len(noises) == 2
        and all(scope.rows.extent(n)[0].min() == 0 for n in noises)
    ):
        yield (
            "noise_mean and noise_var are 0, but the default counting_error = 1 still adds noise "
            "whose variance is "
            "the mean count; set counting_error = 0 for no noise, or 1 to keep it"
        )


def warn_of_assumptions(scope: Scope, task: Task) -> None:
    given = {*scope.rows.given, *task.chooses, *task.estimates}
    doubts = [*_of_the_channel(scope, task, given)]
    if task.counts_molecules:
        doubts += [*_of_the_frame(scope, given), *_of_the_noise(scope, given)]
    for doubt in doubts:
        warn(doubt)
