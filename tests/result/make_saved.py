"""Write the saved fits of the present format, and their results, for ``test_store.py``.

    python tests/result/make_saved.py [KIND ...]

It uses only public names, so with an earlier tvar_jax on the path it writes that one's format. A
file that exists is kept, since it stands for those that users have: remove it first to remake it.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tvar_jax as tv

SAVED = Path(__file__).with_name("saved")
KINDS = ("free", "smooth", "switching", "constant", "updated")
N, RANK, STEPS = 6, 3, 40


def _waves(T, seed=0):
    """Two cycles, with noise of which some lasts, so that the remainder is worth a forecast."""
    random, times, places = np.random.default_rng(seed), np.arange(T), np.arange(N)[:, None]
    cycles = 3 * np.cos(2 * np.pi * times / 12 + places) + np.cos(times / 1.3) * np.cos(2 * places)
    walks = random.normal(size=(N, T)).cumsum(axis=1) * (places > 2)
    return 10 + cycles + 0.05 * walks + 0.2 * random.normal(size=(N, T))


def _turning(T, seed=0):
    """A rotation that changes its speed halfway."""
    random, places = np.random.default_rng(seed), np.arange(N)[:, None]
    phase = np.cumsum(np.where(np.arange(T) < T // 2, 0.4, 1.1)) + seed
    return 10 + 3 * np.cos(phase + places) + 0.2 * random.normal(size=(N, T))


def case(kind):
    """The values (..., N, T), those that follow them, and the options of the fit."""
    if kind == "trials":
        values = np.stack([_turning(70, seed) for seed in range(2)])
        return values[..., :50], values[..., 50:], {"dynamics": "smooth", "order": 2}
    if kind == "exact":
        values = np.cos(0.3 * np.arange(140) + np.arange(N)[:, None])
        return values[:, :100], values[:, 100:], {"dynamics": "smooth"}
    T = {"long": 160, "short": 14}.get(kind, 80)
    values = (_turning if kind in ("switching", "gaps") else _waves)(T + 40)
    if kind == "long":
        values += 2 * np.sin(2 * np.pi * np.arange(T + 40) / 25 - np.arange(N)[:, None] / 2)
    values, later = values[:, :T].copy(), values[:, T:]
    if kind in ("gaps", "free", "switching"):
        values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
        values[:, [20, 21, -2, -1]] = np.nan
    dynamics = {"long": "auto", "gaps": "switching", "short": "smooth"}.get(kind, kind)
    return values, later, {"dynamics": dynamics} | ({} if kind == "long" else {"order": 2})


def labelled(values, first=0):
    """A table whose first row is that many days into the record. Trials stay an array."""
    if values.ndim > 2:
        return values
    days = pd.date_range(
        pd.Timestamp("2000-01-01") + pd.Timedelta(days=first), periods=len(values.T)
    )
    return pd.DataFrame(values.T, days.rename("day"), [f"site {i}" for i in range(N)])


def histories(values, later):
    """Newer data with no gaps of its own, in each position that it can have."""
    T = values.shape[-1]
    found = {"long": labelled(later, T), "next": labelled(later[..., :1], T)}
    if values.ndim == 2:
        found |= {"after_gap": labelled(later[:, 3:4], T + 3), "far": labelled(later[:, :1], 999)}
        found |= {f"at_{at}": labelled(later[:, :1], at) for at in (0, 1, T - 4)}
    return found


def fitted(kind, values, options):
    if kind == "updated":
        options = options | {"dynamics": "smooth", "center": True, "inputs": _input()}
        return tv.fit(labelled(values[:, :70]), RANK, **options).update(
            labelled(values), inputs=_input()
        )
    return tv.fit(
        labelled(values), RANK, **options, **({"trial_axis": 0} if values.ndim > 2 else {})
    )


def _input():
    return labelled(np.random.default_rng(2).normal(size=(N, 200)))["site 0"].rename("rain")


def results(fit, values, later):
    """All that must stay as it is, for as long as the file is opened."""
    found = {name: getattr(fit, name) for name in ("spatial_modes", "temporal_modes", "amplitudes")}
    found |= {"fitted": fit.fitted(), "loss": fit.loss, "G": fit.params.G, "V": fit.params.V[:N]}
    if getattr(fit, "input_names", ()):
        new, given = labelled(later, values.shape[-1]), {"inputs": _input()}
        found |= {
            "interval": fit.forecast_interval(3, **given),
            "weight": fit.coefficient("rain", 0),
        }
        found |= {"surprise": fit.surprise(new, **given), "influence": fit.influence()}
        found["forecast"] = fit.update(new, **given).forecast(3, **given)
    elif fit.dynamics != "free":
        cycles, regimes = fit.oscillations(), fit.regimes()
        found["eigenvalues"] = np.asarray(fit.spectrum().eigenvalues)[..., -3:, :]
        found |= {"period": cycles.period, "growth": cycles.growth, "share": cycles.share}
        found |= {"strength": regimes["strength"].astype(float), "forecast": fit.forecast(STEPS)}
        found["regimes"] = regimes.drop(columns="strength").to_csv()
        found["interval"] = fit.forecast_interval(STEPS // 4, 0.8)
        for name, history in histories(values, later).items():
            found[f"forecast_{name}"] = fit.forecast(3, history=history)
            found[f"interval_{name}"] = fit.forecast_interval(2, history=history)
        if values.ndim == 2:
            found["labels"] = fit.forecast(2).isna().to_csv()
    return {name: np.asarray(value) for name, value in found.items()}


def main(kinds):
    warnings.simplefilter("ignore", UserWarning)
    for kind in kinds:
        values, later, options = case(kind)
        with tempfile.TemporaryDirectory() as folder:
            fitted(kind, values, options).save(fresh := Path(folder, "fit.npz"))
            with np.load(fresh) as stored:
                path = SAVED / f"v{stored['format_version']}_{kind}.npz"
            if path.exists():
                print(f"{path} is kept")
                continue
            path.write_bytes(fresh.read_bytes())
        found = results(tv.load(path), values, later)
        np.savez_compressed(
            path.with_stem(f"{path.stem}_results"), data=values, later=later, **found
        )
        print(f"{path} is written")


if __name__ == "__main__":
    main(sys.argv[1:] or KINDS)
