"""How many turns of its loops a program takes one after another, which is what holds a GPU back."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

from tvar_jax import core

from .measure import Case, Row


def _turns(program: Any, platform: str) -> int:
    """A loop of unknown length counts once, and a choice counts as its longest branch."""
    total = 0
    for equation in program.eqns:
        inner = [_turns(each, platform) for each in jaxprs_in_params(equation.params)]
        if choices := equation.params.get("branches_platforms"):
            total += next(
                n for n, own in zip(inner, choices, strict=True) if not own or platform in own
            )
        elif equation.primitive.name == "scan":
            total += equation.params["length"] * max(inner[0], 1)
        else:
            total += max(inner, default=0)
    return total


def turns(function: Callable[..., Any], shape: tuple[int, int], platform: str) -> int:
    """Those of a `function` of data of that `shape`."""
    return _turns(jax.make_jaxpr(function)(jax.ShapeDtypeStruct(shape, np.float32)).jaxpr, platform)


def steps() -> Iterator[Row]:
    """Counted in the traced program, so that it needs no accelerator."""
    for T in (2_000, 200_000):
        for platform in ("cpu", "cuda"):
            count = turns(lambda S: core.estimate(S, 4, 2), (8, T), platform)
            yield Row(f"{T:,} times, `{platform}`", count, "turns")


CASES = {"steps": Case("turns of the loops in `core.estimate`, on 8 series at rank 4", steps)}
