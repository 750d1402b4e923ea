"""The settings that make A_t identifiable: `Smooth`, `Switching` and `Constant`."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import jax

from tvar_jax._support import InputError

# Jumps in A_t smaller than this are penalised by their square, which keeps derivatives finite.
ROUNDING = 1e-6

_WEIGHTS = ("penalty", "ridge")


def is_auto(value: Any) -> bool:
    """Whether a setting is left to be chosen. An array never is, and must not be compared."""
    return isinstance(value, str) and value == "auto"


@dataclass(frozen=True)
class _Penalties:
    penalty: Any = "auto"  # a scalar, or "auto"
    ridge: Any = "auto"  # a scalar, or "auto"
    time_rank: int | str = "auto"

    # What "auto" stands for in `solve`, which cannot search.
    _defaults: ClassVar[tuple[float, float]]

    def __post_init__(self) -> None:
        kind = type(self).__name__
        for name in _WEIGHTS:
            value = getattr(self, name)
            if isinstance(value, Real):
                valid = not isinstance(value, bool) and 0 <= float(value) < math.inf
            else:  # Arrays may be traced, so their values are checked by tv.fit.
                valid = is_auto(value) or hasattr(value, "dtype")
            if not valid:
                raise InputError(
                    f"{kind}'s {name} is {value!r}. Give a finite number, 0 or more, or 'auto'."
                )
        rank = self.time_rank
        whole = isinstance(rank, Integral) and not isinstance(rank, bool)
        if not (is_auto(rank) or (whole and int(rank) >= 1)):
            raise InputError(
                f"{kind}'s time_rank is {rank!r}. Give a whole number, 1 or more, or 'auto'."
            )

    def _weights(self) -> tuple[Any, Any]:
        penalty, ridge = self._defaults
        return (
            penalty if is_auto(self.penalty) else self.penalty,
            ridge if is_auto(self.ridge) else self.ridge,
        )

    def tree_flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        """Numbers are leaves, so they can be differentiated and changed without recompiling."""
        given = tuple(name for name in _WEIGHTS if not is_auto(getattr(self, name)))
        return [getattr(self, name) for name in given], (given, self.time_rank)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        """Rebuild without the checks: a gradient is negative as often as not."""
        given, time_rank = static
        self = object.__new__(cls)
        vars(self).update(dict.fromkeys(_WEIGHTS, "auto"), time_rank=time_rank)
        vars(self).update(zip(given, leaves, strict=True))
        return self


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Smooth(_Penalties):
    """Dynamics that change gradually. The fit minimises, in Frobenius norms,

        ½ Σ ‖y_t − A_t z_t‖²  +  m · (½ ridge Σ ‖A_t‖²  +  ½ penalty Σ ‖A_t − A_{t−1}‖²),

    where m is the mean of ‖s_t‖² over time, so that neither weight carries a unit. A_t averages
    over about √penalty times or more. `time_rank` is the number of columns of X.

    That is what `core.solve` does. It cannot search, so there "auto" stands for penalty 100 and
    ridge 0.001, and the time rank is that of the `Params`. `core.estimate` and `tv.fit` take the
    penalties as priors of a probability model. A given weight has the same unit there, and one that
    is "auto" is chosen from the data, inside the compiled function.

    >>> Smooth(penalty=50.0)
    Smooth(penalty=50.0, ridge='auto', time_rank='auto')
    """

    _defaults: ClassVar[tuple[float, float]] = (100.0, 1e-3)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Switching(_Penalties):
    """Dynamics that hold still and then jump. The fit minimises, in Frobenius norms,

        ½ Σ ‖y_t − A_t z_t‖²  +  m · (½ ridge Σ ‖A_t‖²  +  penalty Σ ‖A_t − A_{t−1}‖),

    where m is the mean of ‖s_t‖² over time, so that neither weight carries a unit. The last norm
    is rounded off near zero: √(‖·‖² + ε²) − ε with ε = 1e-6. `time_rank` is the number of columns
    of X, and need not exceed the number of distinct regimes.

    That is what `core.solve` does. It cannot search, so there "auto" stands for penalty 1 and
    ridge 0.001, and the time rank is that of the `Params`. `core.estimate` and `tv.fit` take the
    penalties as priors of a probability model. A given weight has the same unit there, and one that
    is "auto" is chosen from the data, inside the compiled function. With an automatic penalty the
    operator steps at the change points, and nowhere else.

    >>> Switching(time_rank=3)
    Switching(penalty='auto', ridge='auto', time_rank=3)
    """

    _defaults: ClassVar[tuple[float, float]] = (1.0, 1e-3)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Constant(_Penalties):
    """One operator for all time. `ridge` is as in `Smooth`, and `ridge=0` turns all shrinkage off.

    With `ridge=0`, full rank and a state that holds every lag, it is the least-squares vector
    autoregression. `core.estimate` and `tv.fit` take it, and `core.solve` does not.

    >>> Constant(ridge=0)
    Constant(ridge=0)
    """

    penalty: Any = field(default="auto", init=False, repr=False)
    time_rank: int | str = field(default=1, init=False, repr=False)


Dynamics = Smooth | Switching | Constant


def as_dynamics(value: Any, also: str = "") -> Dynamics | None:
    """The settings that a `dynamics=` argument stands for, or None for the paper's free model.

    `also` lists, for the message, the other values that the caller takes.
    """
    if value is None or isinstance(value, Dynamics):
        return value
    named = {"free": None, "smooth": Smooth(), "switching": Switching(), "constant": Constant()}
    if isinstance(value, str) and value in named:
        return named[value]
    raise InputError(
        f"dynamics is {value!r}. Use {also}'free', 'smooth', 'switching', 'constant', "
        "Smooth(...), Switching(...) or Constant(...)."
    )
