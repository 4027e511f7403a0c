"""What a study models, in a line or two."""

from ..model.core.structure import STRUCTURE
from ..model.statistics import COUNT_MODELS
from .study import Study


def describe(study: Study) -> list[tuple[str, str]]:
    """Its choices, and the values from a preset or the defaults that have an effect and are not 0."""
    given = study.rows.given

    def matters(name: str) -> bool:
        return not all(study.task.why_unused(name, structure, given) for structure in study.structures)

    def choices(name: str) -> str:
        found = (s.channel_model.name if name == "channel" else getattr(s, name) for s in study.structures)
        # A user's name for a channel could hold escape codes for the terminal.
        return " / ".join(text if text.isprintable() else repr(text) for text in dict.fromkeys(found))

    chosen = [
        name for name in STRUCTURE if isinstance(getattr(study.structures[0], name), str) or name == "channel"
    ]
    chosen.remove("independent_samples")
    implied = [
        f"{name} = {value:g} {study.known[name].unit}".strip()
        for name, value in study.constants.items()
        if isinstance(value, int | float) and value and name not in given and matters(name)
    ]
    model = ", ".join(f"{name} = {choices(name)}" for name in chosen if matters(name))
    assumed = study.rows.assumed.record().items() if study.rows.assumed else ()
    said = [("assumed", ", ".join(f"{name} = {value}" for name, value in assumed))] * bool(assumed)
    return [("model", model), *said, ("defaults", ", ".join(implied) or "none")]


def quicker_way(study: Study) -> str:
    """To follow an estimate of its time."""
    is_exact = any(COUNT_MODELS[structure.statistics].is_exact for structure in study.structures)
    advice = '. These statistics are exact; statistics = "gaussian" is the quick approximation'
    return advice * (is_exact and study.task.counts_molecules and not study.task.sequel_columns())
