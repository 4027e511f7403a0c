"""What exact statistics add to the wait for other schemes and for a `Link`'s gradients."""

import subprocess
import sys
from functools import partial

from .common import best_times, print_table
from .everyday import STUDIES
from .processes import from_cold

_SCHEMES = {
    "`csk`, four sizes": ["modulation=csk", "alphabet=4"],
    "`mosk`": ["modulation=mosk"],
    "`known`": ["detector=known"],
}
_GRADIENTS = """
import sys, jax, numpy as np, jaxmc
jax.config.update("jax_enable_x64", True)
link = jaxmc.Link(preset="paper", topology="direct", channel="sphere", receiver_radius=5e-6,
                  statistics=sys.argv[1], distance=5e-6,
                  diff_molecule=8e-11, slot_duration=0.3, molecules=np.linspace(50, 500, 64))
slopes = jax.jit(jax.vmap(jax.grad(lambda link: jaxmc.evaluate(link).p_error)))(link)
assert (slopes.molecules < 0).all()
"""
_STATISTICS = ("gaussian", "binomial")


def main(rounds: int = 3) -> None:
    times = {}
    for title, settings in _SCHEMES.items():
        study = [STUDIES / "sphere_errors.toml", *(word for one in settings for word in ("--set", one))]
        times[title] = from_cold([[*study, "--set", f"statistics={name}"] for name in _STATISTICS], rounds)
    scripts = [
        partial(subprocess.run, [sys.executable, "-c", _GRADIENTS, name], check=True) for name in _STATISTICS
    ]
    times["`jit(vmap(grad(p_error)))` of 64 links"] = best_times(scripts, rounds)
    rows = [
        [title, f"{one:.1f} s", f"{other:.1f} s", f"{other / one:.1f}x"]
        for title, (one, other) in times.items()
    ]
    print_table(
        f"From a new process with nothing cached, the best of {rounds}.", ["", *_STATISTICS, "ratio"], rows
    )
