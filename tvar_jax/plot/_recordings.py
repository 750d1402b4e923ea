"""What the figures of a fit do about its trials."""

from typing import TYPE_CHECKING, Any

from tvar_jax._support import InputError

if TYPE_CHECKING:
    from tvar_jax import Fit


def one_trial(fit: "Fit", trial: Any, title: str | None) -> tuple[int, "Fit", str | None]:
    """The number and fit of the trial to draw, by default the first, and a title that says so."""
    layout, drawable = fit.layout, fit.trials
    if not layout.has_trials:
        if trial is not None:
            raise InputError("This fit has no trials. Leave out trial= (--trial).")
        return 0, fit, title
    number = layout.number(next(iter(drawable)) if trial is None else trial)
    if (label := layout.label(number)) not in drawable:
        raise InputError(f"Trial {trial!r} is too short to have a step. Choose another.")
    note = f"Trial {label}, one of {len(layout.spans)}"
    return number, drawable[label], ". ".join(filter(None, [title, note]))
