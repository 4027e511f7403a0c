"""No result comes from code that has changed since: not from a folder, a cache or a worker."""

import json
import shutil
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import paper
import pytest
from paper import Link
from scipy_model import ROOT

import jaxmc
from jaxmc import Channel, InputError, InputWarning
from jaxmc.identity import identify

SETTINGS = {"speed": 50.0}


def response(channel, out, **more):
    return jaxmc.load(paper.run({"task": "response", "fixed": {"channel": channel}}, out, **more)).response[0]


def with_a_default(k):
    return Channel(distribution=lambda t, k=k: 1 - jnp.exp(-k * t))


def with_an_inner_array(k):
    rates = np.full(100, k)
    inner = jax.jit(lambda t: 1 - jnp.exp(-jnp.mean(rates * t)))
    return Channel(distribution=lambda t: inner(t))


def with_a_callback(k):
    def outside(t):
        return -np.expm1(-k * np.asarray(t))

    return Channel(distribution=lambda t: jax.pure_callback(outside, t, t, vmap_method="broadcast_all"))


@pytest.mark.parametrize("make", [with_a_default, with_an_inner_array])
def test_a_changed_function_does_not_resume(make, tmp_path):
    assert response(make(50.0), tmp_path) == response(make(50.0), tmp_path) == pytest.approx(1 - np.exp(-0.5))
    with pytest.raises(InputError, match="holds a different study"):
        response(make(300.0), tmp_path)
    assert response(make(300.0), tmp_path, overwrite=True) == pytest.approx(1 - np.exp(-3))


def test_a_callback_is_never_cached_and_resumes_only_with_a_warning(tmp_path):
    def errors(k, **more):
        study = {"fixed": {"channel": with_a_callback(k), "topology": "direct"}, "precision": "float32"}
        return jaxmc.load(paper.run(study, tmp_path, **more)).p_error[0]

    before = errors(50.0)
    with pytest.warns(InputWarning, match="cannot see whether a callback in the channel lambda has changed"):
        assert errors(300.0) == before
    assert errors(300.0, overwrite=True) < before / 10


def test_swapped_names_do_not_resume(tmp_path):
    def run(*speeds):
        channels = [
            Channel(distribution=with_an_inner_array(k).distribution, name=n)
            for k, n in zip(speeds, "ab", strict=True)
        ]
        return paper.run({"task": "response", "grid": {"channel": channels}}, tmp_path)

    run(50.0, 300.0)
    with pytest.raises(InputError, match="the channel a and the channel b"):
        run(300.0, 50.0)


def test_a_refusal_names_an_upgrade_of_jax(tmp_path):
    response(with_an_inner_array(50.0), tmp_path)
    record = json.loads((tmp_path / "_manifest.json").read_text())
    record["versions"]["jax"] = "0.0.1"
    (tmp_path / "_manifest.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=r"JAX, from 0\.0\.1 to"):
        response(with_an_inner_array(60.0), tmp_path)


def delay(t, distance, speed=1e-4):
    return 1 - 1 / (1 + t * speed / distance)


def test_a_channel_that_reads_a_global(monkeypatch):
    link = Link(channel=Channel(distribution=lambda t: 1 - jnp.exp(-SETTINGS["speed"] * t)), slots=2)
    for speed in (50.0, 300.0):
        monkeypatch.setitem(SETTINGS, "speed", speed)
        assert jaxmc.arrival_probabilities(link)[0, 0] == pytest.approx(1 - np.exp(-speed / 100), rel=1e-6)


@pytest.mark.slow
def test_an_objective_and_an_optimiser_that_read_a_global(monkeypatch, x64):
    def closeness(link):
        return -((link.molecules - SETTINGS["speed"]) ** 2) - 1

    design = {"maximize": closeness, "free": {"molecules": [1, 1000]}}
    for speed in (50.0, 300.0):
        monkeypatch.setitem(SETTINGS, "speed", speed)
        assert paper.sweep(optimize=design, fixed={"slots": 1}).molecules_opt[0] == pytest.approx(
            speed, rel=1e-4
        )
        assert jaxmc.optimize(Link(slots=1), **design).molecules_opt == pytest.approx(speed, rel=1e-4)
    stepped = design | {"optimizer": optax.sgd(lambda _: SETTINGS.get("step", 0.0)), "steps": 3, "starts": 1}
    still = jaxmc.optimize(Link(slots=1), **stepped).molecules_opt
    monkeypatch.setitem(SETTINGS, "step", 1e-7)
    assert abs(jaxmc.optimize(Link(slots=1), **stepped).molecules_opt - 300) < abs(still - 300)


def test_a_changed_derivative_rule_is_a_changed_function():
    def with_slope(slope):
        function = jax.custom_jvp(lambda x: 2 * x)
        function.defjvps(lambda dx, *_: slope * dx)
        return identify(function, 1.0)

    assert with_slope(2.0) == with_slope(2.0) != with_slope(3.0)


def test_source_that_changes_after_the_import_is_never_cached(python, tmp_path):
    shutil.copytree(ROOT / "jaxmc", tmp_path / "jaxmc", ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import os, pathlib, jaxmc
from jaxmc.model.channels.anchored import physics
edited = pathlib.Path(physics.__file__)
assert edited.is_relative_to(os.getcwd())
before = edited.stat()
edited.write_text(edited.read_text().replace("loss / 2", "loss / 3"))
os.utime(edited, ns=(before.st_atime_ns, before.st_mtime_ns))  # as rsync and cp -p leave it
jaxmc.sweep(preset="paper", task="response", fixed={"channel": "anchored"})
print(len(list(pathlib.Path("cache").rglob("*.kernel"))))
"""
    assert python(script, JAXMC_CACHE="cache").strip() == "0"


def test_one_name_in_two_units():
    def channel(name, unit):
        return Channel(
            distribution=lambda t, speed=1.0: speed * t / (1 + speed * t), units={"speed": unit}, name=name
        )

    both = [channel("a", "m/s"), channel("b", "um/s")]
    with pytest.raises(InputError, match="speed is in m/s on the channel a, but in um/s on b"):
        paper.sweep(task="response", grid={"channel": both}, fixed={"speed": "2 m/s"})
    with pytest.raises(InputError, match="one value cannot serve both"):
        Link(channel=both[0], speed=2).replace(channel=both[1])
    assert Link(channel=both[0]).replace(channel=both[1], speed="2 mm/s").speed == 2000


@pytest.mark.slow
def test_a_worker_with_another_copy_of_the_module_is_refused(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    source = "import jax.numpy as jnp\ndef law(t):\n    return 1 - jnp.exp(-{} * t)\n"
    (tmp_path / "my_law.py").write_text(source.format(50.0))
    (later := tmp_path / "later").mkdir()
    (later / "only_here.py").write_text(source.format(7.0))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):

        def sweep(module):
            sys.modules.pop(module, None)
            channel = Channel(distribution=__import__(module).law)
            return paper.sweep(task="response", fixed={"channel": channel}, scheduler=client).response[0]

        assert sweep("my_law") == pytest.approx(1 - np.exp(-0.5))
        (tmp_path / "my_law.py").write_text(source.format(300.0))
        with pytest.raises(
            InputError, match=r"on a worker, the channel law computes something else.*restart"
        ):
            sweep("my_law")
        monkeypatch.syspath_prepend(later)
        with pytest.raises(InputError, match=r"a worker cannot import your function.*only_here"):
            sweep("only_here")


RULES = {
    "custom_jvp": "f = jax.custom_jvp(lambda x: x); f.defjvp(lambda x, dx: (x[0], {0} * dx[0]))",
    "a_librarys_function": "f = jax.custom_jvp(jnp.abs); f.defjvp(lambda x, dx: (x[0], {0} * dx[0]))",
    "custom_gradient": "f = jax.custom_gradient(lambda x: (x, lambda g: {0} * g))",
}


@pytest.mark.parametrize("rule", RULES)
def test_an_edited_derivative_rule_is_another_function(rule):
    def digest(factor):
        exec(RULES[rule].format(factor), names := {"jax": jax, "jnp": jnp})
        return identify(lambda x: jnp.sin(names["f"](x)), 1.0).digest

    assert digest(1.0) == digest(1.0) != digest(2.0)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["custom_jvp", "a_librarys_function"])
def test_a_new_process_gets_the_gradient_of_an_edited_rule(rule, python):
    script = f"""
import jax, jax.numpy as jnp, jaxmc
{RULES[rule]}
channel = jaxmc.Channel(distribution=lambda t, k=50.0: 1 - jnp.exp(-f(k) * t))
fixed = dict(channel=channel, topology="direct")
print(jaxmc.sweep(preset="paper", fixed=fixed, gradients=dict(wrt=["k"], of="p_error")).iloc[0, -1])
"""
    before, after = (float(python(script.format(factor))) for factor in (1.0, 2.0))
    assert before < 0 and after == pytest.approx(2 * before)


def test_a_rule_for_reverse_mode_alone_is_refused_with_its_cure():
    exec(RULES["custom_gradient"].format(1.0), names := {"jax": jax})
    channel = Channel(distribution=lambda t, k=50.0: 1 - jnp.exp(-names["f"](k) * t))
    with pytest.raises(InputError, match=r"use jax\.custom_jvp"):
        paper.sweep(fixed={"channel": channel}, gradients={"wrt": ["k"], "of": "rate"})


def _branch(t):
    return -jnp.expm1(-SETTINGS["speed"] * t)


def _body(_, left):
    return left[0] * jnp.exp(-SETTINGS["speed"] * left[1] / 2), left[1]


@pytest.mark.parametrize(
    "law",
    [
        lambda t: jax.lax.cond(t > 0, _branch, jnp.zeros_like, t),
        pytest.param(
            lambda t: 1 - jax.lax.fori_loop(0, 2, _body, (jnp.ones_like(t), t))[0], marks=pytest.mark.slow
        ),
    ],
    ids=["branch", "loop"],
)
def test_a_global_that_a_branch_or_a_loop_reads(law, monkeypatch):
    channel = Channel(distribution=law)
    for speed in (50.0, 300.0):
        monkeypatch.setitem(SETTINGS, "speed", speed)
        row = paper.sweep(task="response", fixed={"channel": channel}, derived={"time": "0.01 + 0*tap"})
        tap = paper.sweep(fixed={"channel": channel}, derived={"molecules": "tap"}).molecules[0]
        called = jaxmc.arrival_probabilities(Link(channel=channel))[0, 0]
        assert [row.response[0], tap, called] == pytest.approx([-np.expm1(-speed / 100)] * 3, rel=1e-5)


def test_defaults_that_are_replaced(tmp_path):
    def law(t, k=50.0):
        return -jnp.expm1(-k * t)

    channel = Channel(distribution=law)
    for k in (50.0, 300.0):
        law.__defaults__ = (k,)
        called = jaxmc.arrival_probabilities(Link(channel=channel))[0, 0]
        found = [response(channel, tmp_path / str(k)), called]
        assert found == pytest.approx([-np.expm1(-k / 100)] * 2, rel=1e-5)
