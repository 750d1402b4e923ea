"""Data that is sharded over four virtual devices."""

import functools
import re

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import tvar_jax as tv
from tests.core.oracle import seasonal
from tests.fit.samples import with_gaps
from tvar_jax import core
from tvar_jax._fit import costs

pytestmark = pytest.mark.usefixtures("x64")

# No other size in these programs is a multiple of 53, so any array that grows with N shows.
N, T, RANK = 4 * 53, 48, 3
COLLECTIVE = re.compile(r"= (.*?) (?:all-\w+(?:-all)?|collective-\w+|reduce-scatter)(?:-start)?\(")


def shard(S, kind=AxisType.Auto):
    mesh = jax.make_mesh((4,), ("series",), (kind,), devices=jax.devices("cpu"))
    return jax.device_put(S, NamedSharding(mesh, P("series")))


def exchanged(text):
    """The sizes of all arrays that a compiled program sends between devices."""
    shapes = re.findall(r"\[([\d,]*)\]", " ".join(COLLECTIVE.findall(text)))
    return [np.prod([int(n) for n in shape.split(",") if n], dtype=int) for shape in shapes]


def growing_with_n(text):
    return [size for size in exchanged(text) if size % 53 == 0]


@functools.cache
def pipeline(dynamics, order):
    def function(S):
        params = core.init(S, RANK, order)
        params, losses = core.solve(params, S, sweeps=3, dynamics=dynamics)
        return params.W, losses, core.predict(params, S)

    return jax.jit(function)


def test_a_gather_would_be_seen():
    assert growing_with_n(
        jax.jit(jax.numpy.linalg.qr).lower(shard(seasonal(N, T))).compile().as_text()
    )


@pytest.mark.parametrize(
    ("dynamics", "order"), [("free", 1), ("smooth", 1), ("switching", 1), ("free", 2)]
)
def test_the_core_keeps_the_data_sharded(dynamics, order):
    S, function = seasonal(N, T), pipeline(dynamics, order)
    program = function.lower(shard(S)).compile()
    assert exchanged(program.as_text())
    # V (d N, R) is stacked by lag, so above order 1 its rows cannot lie where those of S do.
    assert max(growing_with_n(program.as_text()), default=0) <= (order > 1) * order * N * RANK
    W, _, predicted = found = program(shard(S))
    assert W.addressable_shards[0].data.shape == (N // 4, RANK)
    assert predicted.addressable_shards[0].data.shape == (N // 4, T - order)
    for sharded, single in zip(found, function(S), strict=True):
        assert_allclose(sharded, single, rtol=1e-6, atol=1e-8)


def test_the_core_takes_the_default_mesh_with_its_explicit_axes():
    S = shard(seasonal(N, T), AxisType.Explicit)
    expected = pipeline("free", 1)(seasonal(N, T))[2]
    with jax.set_mesh(S.sharding.mesh):
        inside = pipeline("free", 1)(S)[2]
        assert_allclose(tv.fit(S, RANK, sweeps=3).fitted(), expected, rtol=1e-6)
        params = core.init(S, RANK)
        gradient = jax.grad(lambda S: core.loss(core.update_g(params, S), S))(S)
    assert gradient.addressable_shards[0].data.shape == (N // 4, T)
    for predicted in (inside, core.predict(core.solve(core.init(S, RANK), S, sweeps=3)[0], S)):
        assert predicted.addressable_shards[0].data.shape == (N // 4, T - 1)
        assert_allclose(predicted, expected, rtol=1e-6)


@pytest.fixture
def programs(monkeypatch):
    """The text of every program that is compiled."""
    from jax._src import compiler

    texts, real = [], compiler.compile_or_get_cached

    def spy(*args, **options):
        executable = real(*args, **options)
        texts.append(executable.hlo_modules()[0].to_string())
        return executable

    monkeypatch.setattr(compiler, "compile_or_get_cached", spy)
    return texts


@pytest.mark.parametrize("dynamics", ["free", pytest.param("smooth", marks=pytest.mark.slow)])
@pytest.mark.parametrize("route", ["compressed", "direct"])
def test_fit_never_gathers_the_data(route, dynamics, programs, monkeypatch):
    # The model's excerpt of the data has a fixed size, which smaller data would fill.
    monkeypatch.setattr("tvar_jax.core._estimate._MEASURED_VALUES", 1)
    monkeypatch.setattr("tvar_jax.core._ahead._RECALLED_VALUES", 1)
    S = seasonal(N, T) if dynamics == "free" else seasonal(3 * N, 300)
    S = with_gaps(S) if route == "compressed" else S
    S[5] = S[:, 9] = np.nan
    settings = {"dynamics": dynamics, "standardize": True, "weights": np.linspace(1, 2, len(S))}
    monkeypatch.setattr(costs, "compression_pays", lambda *_: route == "compressed")
    expected = tv.fit(S, RANK, **settings)

    fetched, array = [], type(shard(S))
    value = array._value
    monkeypatch.setattr(
        array, "_value", property(lambda a: fetched.append(a.size) or value.fget(a))
    )
    found = tv.fit(shard(S, AxisType.Explicit), RANK, **settings)
    assert 0 < max(fetched) < S.size / 4
    assert dynamics != "free" or any(map(exchanged, programs))
    assert not [size for text in programs for size in growing_with_n(text)]
    assert_allclose(found.spatial_modes, expected.spatial_modes, atol=1e-7)
    assert_allclose(found.fitted(), expected.fitted(), rtol=1e-6)
