"""A study in which no row carries any information, because its molecules arrive slots after they are sent."""

import numpy as np

from ..errors import warn
from ..study.axes import Columns
from ..study.study import Study

# Whichever of these results there is, and the values at which a link says next to nothing.
_BLIND = {"rate": (0, 5e-3), "capacity": (0, 5e-3), "p_error": (0.46, 1), "sim_p_error": (0.45, 1)}


def _time_text(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"


class Lateness:
    """Looking at the channel takes a compile, so that is done only if every row turns out blind."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._sign = next((name for name in _BLIND if name in study.results), None)
        self._all_blind = self._sign is not None and not {"slot_duration", "receiver_delay"} & set(
            study.task.chooses
        )

    def see(self, columns: Columns) -> None:
        if self._all_blind and self._sign:
            low, high = _BLIND[self._sign]
            self._all_blind = self._all_blind and bool(
                np.all((columns[self._sign] >= low) & (columns[self._sign] <= high))
            )

    def warn(self) -> None:
        if not self._all_blind:
            return
        from .peaks import peak_of_first_row

        peak, slot, delay = peak_of_first_row(self._study)
        if not delay <= peak <= delay + slot:
            where = " in the first row" * (self._study.rows.count > 1)
            warn(
                f"no row carries any information: the response peaks {_time_text(peak)} after "
                f"release{where}, "
                f"outside the symbol's own slot, which lasts from {_time_text(delay)} to "
                f"{_time_text(delay + slot)}; "
                f"set receiver_delay to about {_time_text(max(peak - slot / 2, 0))}, or lengthen "
                "slot_duration"
            )
