"""The wake of a cylinder, spliced so that its frequencies double, and the appendix on DMD."""

import numpy as np
import xarray as xr

import tvar_jax as tv

from .measures import correlation, dominant_period, relative_error, truncation_error
from .report import Report

RANK, SPLICE, STROUHAL = 7, 50, 0.164
_ANGLES = np.linspace(0, 2 * np.pi, 100)
CYLINDER = {"cylinder": [0.5 * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])]}


def run(report: Report) -> None:
    """Fit, check and draw."""
    flow, spliced = tv.datasets.cylinder_wake(), tv.datasets.cylinder_wake(spliced=True)
    fit = tv.fit(spliced, rank=RANK)
    source = flow.attrs["source"]
    report.notes.append(
        f"Data: {flow.sizes['time']} vorticity fields of {flow.sizes['y']} × "
        f"{flow.sizes['x']} ({source})."
        + (" These are not the paper's own snapshots." if source.startswith("simulated") else "")
        + f" Every other one is dropped from time {SPLICE} on. Rank {RANK}."
    )

    # Summing across the wake cancels the even harmonics, which would bias the estimate.
    period = dominant_period(flow.sel(x=3, method="nearest").sum("y"))
    strouhal = 1 / (period * flow.attrs["snapshot_interval"])
    report.near(
        "The flow sheds vortices as published",
        "Strouhal number",
        strouhal,
        STROUHAL,
        0.08 * STROUHAL,
    )
    mean = spliced.mean("time", keep_attrs=True)
    report.at_least(
        "Mode 1 is the mean field",
        "absolute correlation",
        correlation(fit.spatial_modes.sel(mode=1), mean),
        0.99,
    )
    for mode in range(2, RANK + 1):
        x = fit.temporal_modes.sel(mode=mode)
        before, after = dominant_period(x[x.time < SPLICE]), dominant_period(x[x.time >= SPLICE])
        report.near(
            f"Mode {mode} is harmonic {mode // 2}",
            "its frequency before the splice over the shedding frequency",
            period / before,
            mode // 2,
            0.1,
        )
        report.near(
            f"Mode {mode} doubles its frequency at t = {SPLICE}",
            "frequency after over frequency before",
            before / after,
            2,
            0.1,
        )

    snapshots = {f"t = {t}": flow.sel(time=t) for t in range(5, 45, 5)}
    report.figure(
        "snapshots",
        "Snapshots. The flow repeats after about 30.",
        tv.plot.maps(snapshots, outlines=CYLINDER, shared_scale=True, label="vorticity (U/D)"),
    )
    report.figure(
        "modes",
        "Spatial and temporal modes of the spliced flow.",
        tv.plot.modes(fit, outlines=CYLINDER),
    )
    _draw_on_one_scale(
        report, "spatial_modes", "The mean field and the spatial modes", mean, fit.spatial_modes
    )
    _appendix(report, flow, spliced)


def _appendix(report: Report, flow: xr.DataArray, spliced: xr.DataArray) -> None:
    steady, changing = tv.dmd(flow, RANK), tv.dmd(spliced, RANK)
    best = f"of the best rank-{RANK} approximation"
    report.at_most(
        "DMD reconstructs the original flow",
        f"relative error, within 1.1 times that {best}",
        relative_error(steady.fitted(), flow),
        1.1 * truncation_error(flow, RANK),
    )
    report.at_least(
        "DMD fails on the spliced flow",
        f"relative error, over 3 times that {best}",
        relative_error(changing.fitted(), spliced),
        round(3 * truncation_error(spliced, RANK), 3),
    )

    # Conjugate modes have the same real part, so the second of a pair shows its imaginary part.
    second = xr.DataArray(changing.eigenvalues.imag < 0, dims="mode")
    modes = changing.modes.imag.where(second, changing.modes.real)
    caption = (
        "The mean field and DMD's modes of the spliced flow (real part, then imaginary "
        "part, of each pair)"
    )
    _draw_on_one_scale(report, "dmd_spatial_modes", caption, spliced.mean("time"), modes)
    dynamics = {f"DMD mode {k}": changing.dynamics.sel(mode=k) for k in range(1, RANK + 1)}
    report.figure(
        "dmd_temporal_modes",
        "DMD's temporal modes of the spliced flow. Each has one frequency, so none can "
        "follow the change at the dashed line.",
        tv.plot.series(dynamics, marks=[SPLICE]),
    )
    probes = {
        name: xr.Dataset({"flow": data, "DMD": dmd.fitted()})
        .sel(x=3, y=0.5, method="nearest", drop=True)
        .to_dataframe()
        .rename_axis("snapshot")
        for name, data, dmd in [
            ("Original flow", flow, steady),
            ("Spliced flow", spliced, changing),
        ]
    }
    report.figure(
        "dmd_reconstruction",
        f"The vorticity at x = 3, y = 0.5, and its reconstruction by DMD of rank {RANK}.",
        tv.plot.series(probes, label="vorticity (U/D)"),
    )


def _draw_on_one_scale(
    report: Report, name: str, caption: str, mean: xr.DataArray, modes: xr.DataArray
) -> None:
    modes = modes * np.sign((modes.sel(mode=1, drop=True) * mean).sum())
    fields = {"Mean vorticity": mean} | {f"Mode {k}": modes.sel(mode=k) for k in range(1, RANK + 1)}
    fields = {title: field / np.linalg.norm(field) for title, field in fields.items()}
    report.figure(
        name,
        f"{caption}, each of unit norm, on one scale.",
        tv.plot.maps(fields, outlines=CYLINDER, shared_scale=True, label="loading"),
    )
