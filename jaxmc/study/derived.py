"""The section `[derived]`: its formulas, the user's variables in them, and the order to work them out in."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from ..errors import InputError, place, show
from ..link.table import Known
from ..parameters import Parameter
from ..parameters.formulas import OF_THE_CHANNEL, OF_THE_CODE, Derived, Formula, parse_formula
from ..parameters.names import full_name, lookup
from ..parameters.parameter import FINITE
from ..parameters.sections import table


class Formulas(NamedTuple):
    entries: dict[str, Derived]  # in the order of the parameters, whatever order they were written in
    variables: dict[str, Parameter]
    of_the_task: Collection[str] = ()  # the names that the task's own formulas read

    @property
    def read(self) -> set[str]:
        """The names that some formula uses."""
        return {name for entry in self.entries.values() for name in entry.formula.names} | set(
            self.of_the_task
        )

    def with_the_codes(self, given: Collection[str]) -> "Formulas":
        """With `code_rate` and `ones_share`, where they are read and are not the study's own."""
        wanted = self.variables.keys() - {*given, *self.entries}
        added = {
            name: Derived(self.variables[name], Formula(built_in, name, (built_in,)))
            for built_in in OF_THE_CODE
            if (name := built_in.lstrip("#")) in wanted
        }
        return self._replace(entries=self.entries | added)


def entry_place(name: object) -> str:
    return f"[derived] {name if isinstance(name, str) and name.isidentifier() else show(name)}"


def parse_derived(section: object, known: Known, spare: Iterable[str] = ()) -> Formulas:
    """`spare` variables stay known, though no formula here uses them."""
    variables = {name: Parameter(name, name, None, FINITE, own=True) for name in spare}
    with place("[derived]"):
        written = table(section)
    formulas: dict[object, Formula] = {}
    for key, text in written.items():
        with place(entry_place(key)):
            formulas[key] = parse_formula(text, partial(full_name, known=known))
        new = (name for name in formulas[key].names if name not in known and name not in OF_THE_CHANNEL)
        variables |= {name: Parameter(name, name, None, FINITE, own=True) for name in new}
    variables = dict(sorted(variables.items()))
    entries, every = {}, {**known, **variables}
    for key, formula in formulas.items():
        with place(entry_place(key)):
            parameter = lookup(key, every)
            if parameter.name in entries:
                raise InputError(f"{parameter.name} is given twice")
            for name in (parameter.name, *formula.names):
                if name not in OF_THE_CHANNEL and isinstance(every[name].allowed, tuple):
                    raise InputError(f"{name} is a choice, and a formula is for numbers")
        entries[parameter.name] = Derived(parameter, formula).in_si(every)
    return Formulas({name: entries[name] for name in every if name in entries}, variables)


def in_order(needs: Mapping[str, Collection[str]]) -> list[str]:
    """Each name after those that it needs."""
    try:
        order = TopologicalSorter({name: sorted(others) for name, others in needs.items()}).static_order()
        return [name for name in order if name in needs]
    except CycleError as error:
        circle = error.args[1][::-1]
        first = next(name for name in circle if name not in OF_THE_CHANNEL)
        path = " needs ".join(name.lstrip("#") for name in circle)
        raise InputError(f"{entry_place(first)}: the formulas go in a circle: {path}") from None
