"""What a study models, in a line or two."""

from ..model.core.structure import STRUCTURE
from .study import Study
from .usage import why_unused


def describe(study: Study) -> list[tuple[str, str]]:
    """Its choices, and the defaults that have an effect."""
    given = study.rows.given

    def matters(name: str) -> bool:
        return not all(why_unused(name, structure, study.task, given) for structure in study.structures)

    def choices(name: str) -> str:
        found = (s.channel_model.name if name == "channel" else getattr(s, name) for s in study.structures)
        # A user's name for a channel could hold escape codes for the terminal.
        return " / ".join(text if text.isprintable() else repr(text) for text in dict.fromkeys(found))

    chosen = [
        name for name in STRUCTURE if isinstance(getattr(study.structures[0], name), str) or name == "channel"
    ]
    defaults = [
        f"{name} = {value:g} {study.known[name].unit}".strip()
        for name, value in study.constants.items()
        if isinstance(value, int | float)
        and name not in given
        and matters(name)
        and not study.known[name].dormant
    ]
    model = ", ".join(f"{name} = {choices(name)}" for name in chosen if matters(name))
    assumed = study.rows.assumed.record().items() if study.rows.assumed else ()
    said = [("assumed", ", ".join(f"{name} = {value}" for name, value in assumed))] * bool(assumed)
    return [("model", model), *said, ("defaults", ", ".join(defaults) or "none")]
