"""Two-dimensional incompressible flow past a cylinder, solved in JAX.

Lengths are in diameters and speeds in units of the free stream. The unknown is the vorticity ω:

    ω_t + (ψ_θ ω_r − ψ_r ω_θ) / r = ∇²ω / Re,        ∇²ψ = −ω,

on rings around the cylinder, so that the wall is a grid line and the far boundary can be forty
diameters away at little cost. The method is Fourier in θ, fourth-order differences in r, and
classical Runge–Kutta in time.
"""

from functools import partial
from math import factorial
from typing import NamedTuple

import jax
import numpy as np
from scipy.interpolate import RectBivariateSpline

REYNOLDS = 100.0
RADIUS = 0.5
SNAPSHOT_INTERVAL = 1 / (30 * 0.164)
"""Time between snapshots: a thirtieth of the period at the published Strouhal number."""

_WAKE_END = 9.0
_FAR_BOUNDARY = 40.0
_LONGEST_START = 2000


class Resolution(NamedTuple):
    """How finely the flow is solved."""

    wall_spacing: float
    wake_spacing: float
    wavenumbers: int
    steps_per_snapshot: int


FINE = Resolution(wall_spacing=0.02, wake_spacing=0.12, wavenumbers=96, steps_per_snapshot=14)
COARSE = Resolution(wall_spacing=0.04, wake_spacing=0.25, wavenumbers=48, steps_per_snapshot=6)


class _Operators(NamedTuple):
    """Matrices that act on a field's Fourier coefficients, (rings, 2 * wavenumbers + 1)."""

    r: np.ndarray
    d_r: np.ndarray
    radial_laplacian: np.ndarray
    wavenumber: np.ndarray
    to_angles: np.ndarray
    to_angles_d_theta: np.ndarray
    from_angles: np.ndarray
    to_eigenbasis: np.ndarray
    from_eigenbasis: np.ndarray
    inverse_eigenvalues: np.ndarray
    potential_flow: np.ndarray
    free_vortex: np.ndarray
    no_slip: np.ndarray
    viscosity: np.ndarray
    evolving: np.ndarray


def shedding(x: np.ndarray, y: np.ndarray, snapshots: int, resolution: Resolution) -> np.ndarray:
    """The vorticity (snapshots, len(y), len(x)) once vortices are shed periodically."""
    operators = _operators(resolution)
    # Rounding in float32 is far below the error of the grid, and the run takes half as long.
    with jax.enable_x64(False), jax.default_matmul_precision("highest"):
        on_device = jax.device_put(operators)
        advance = partial(_advance, operators=on_device, steps=resolution.steps_per_snapshot)
        state = _disturbance(operators)
        lift: list[float] = []
        while not _is_periodic(np.array(lift)):
            if len(lift) == _LONGEST_START:
                raise RuntimeError(f"The flow did not become periodic at {resolution}.")
            state, field = advance(state)
            # The cos θ part of the wall's vorticity is the lift from friction, up to a factor.
            lift.append(np.asarray(field)[0] @ operators.from_angles[:, 1])
        fields = []
        for _ in range(snapshots):
            state, field = advance(state)
            fields.append(_on_cartesian_grid(np.asarray(field), operators.r[:, 0], x, y))
    return np.stack(fields)


@partial(jax.jit, static_argnames="steps")
def _advance(state: jax.Array, operators: _Operators, steps: int) -> tuple[jax.Array, jax.Array]:
    """The state one snapshot later, and its vorticity (rings, angles)."""
    dt = SNAPSHOT_INTERVAL / steps

    def step(_: int, omega: jax.Array) -> jax.Array:
        k1 = _tendency(omega, operators)
        k2 = _tendency(omega + dt / 2 * k1, operators)
        k3 = _tendency(omega + dt / 2 * k2, operators)
        k4 = _tendency(omega + dt * k3, operators)
        return omega + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    state = jax.lax.fori_loop(0, steps, step, state)
    return state, _close(state, operators)[0] @ operators.to_angles


def _close(omega: jax.Array, op: _Operators) -> tuple[jax.Array, jax.Array]:
    """The vorticity with the wall value that no slip requires, and the stream function."""
    psi = op.from_eigenbasis @ (op.inverse_eigenvalues * (op.to_eigenbasis @ omega))
    psi += op.potential_flow
    # The mean around a ring is fixed at the wall, not at the far boundary, through which vortices
    # that leave would otherwise act back: the fluid there is at rest, and the pressure can be
    # single-valued only if ω_r averages to zero.
    psi = psi.at[:, 0].add(-(op.d_r[0] @ psi[:, 0]) * op.free_vortex)
    wall = (op.no_slip @ psi[1:3]).at[0].set(-op.d_r[0, 1:] @ omega[1:, 0] / op.d_r[0, 0])
    return omega.at[0].set(wall), psi


def _tendency(omega: jax.Array, op: _Operators) -> jax.Array:
    omega, psi = _close(omega, op)
    omega_r, psi_r = op.d_r @ omega @ op.to_angles, op.d_r @ psi @ op.to_angles
    omega_theta, psi_theta = omega @ op.to_angles_d_theta, psi @ op.to_angles_d_theta
    advection = (psi_theta * omega_r - psi_r * omega_theta) @ op.from_angles / op.r
    laplacian = op.radial_laplacian @ omega - (op.wavenumber / op.r) ** 2 * omega
    return op.evolving * (op.viscosity * laplacian - advection)


def _operators(resolution: Resolution) -> _Operators:
    rings = _rings(resolution)
    r = rings[:, None]
    d_r = _differences(rings, 1)
    radial_laplacian = _differences(rings, 2) + d_r / r

    m = np.arange(1, resolution.wavenumbers + 1)
    wavenumber = np.concatenate([[0], m, m])
    phase = np.concatenate([[0], 0 * m, 0 * m - np.pi / 2])
    # Three angles to a wavenumber keep the quadratic term free of aliasing.
    theta = np.linspace(0, 2 * np.pi, 3 * len(m), endpoint=False)
    argument = np.outer(wavenumber, theta) + phase[:, None]

    # The disturbance to ψ is zero at the wall and has no slope at the far boundary. That gives
    # both end rings in terms of the inner ones.
    inner = np.eye(len(rings))[:, 1:-1]
    extend = inner.copy()
    extend[-1] = -d_r[-1, 1:-1] / d_r[-1, -1]
    eigenvalues, eigenvectors = np.linalg.eig(inner.T @ (r**2 * radial_laplacian) @ extend)
    # They are real, as a diffusion's must be, but from version 2.5 NumPy returns them as complex.
    eigenvalues, eigenvectors = eigenvalues.real, eigenvectors.real

    h = rings[1:3] - RADIUS
    # Inner rings are short: waves that the wake needs would only shrink the time step there.
    evolving = wavenumber <= np.pi / (2 * resolution.wall_spacing) * r * 0.6
    evolving[[0, -1]] = False
    # Past the wake the grid cannot carry the vortices, so extra viscosity absorbs them.
    excess_spacing = np.gradient(rings)[:, None] - resolution.wake_spacing
    return _Operators(
        r=r,
        d_r=d_r,
        radial_laplacian=radial_laplacian,
        wavenumber=wavenumber[None].astype(float),
        to_angles=np.cos(argument),
        to_angles_d_theta=-wavenumber[:, None] * np.sin(argument),
        from_angles=np.linalg.pinv(np.cos(argument)),
        to_eigenbasis=np.linalg.solve(eigenvectors, -(r**2 * inner).T),
        from_eigenbasis=extend @ eigenvectors,
        inverse_eigenvalues=1 / (eigenvalues[:, None] - wavenumber**2),
        potential_flow=(r - RADIUS**2 / r) * (np.arange(len(wavenumber)) == len(m) + 1),
        free_vortex=RADIUS * np.log(rings / RADIUS),
        # −ψ_rr at the wall, from the cubic through two rings that has ψ = ψ_r = 0 there.
        no_slip=-2 * np.linalg.inv(np.stack([h**2, h**3], axis=1))[0],
        viscosity=1 / REYNOLDS + 0.25 * np.maximum(excess_spacing, 0),
        evolving=evolving.astype(float),
    )


def _rings(resolution: Resolution) -> np.ndarray:
    """Radii that are close at the wall, even through the wake, and ever wider beyond it."""
    wall, wake = resolution.wall_spacing, resolution.wake_spacing
    rings = [RADIUS]
    while (r := rings[-1]) < _FAR_BOUNDARY:
        spacing = wall + (wake - wall) * np.tanh((r - RADIUS) / 1.5)
        rings.append(r + spacing * np.hypot(1, max(r - _WAKE_END, 0)))
    return np.array(rings)


def _differences(points: np.ndarray, derivative: int) -> np.ndarray:
    """The matrix that differentiates the quartic through each point's five nearest."""
    matrix = np.zeros((len(points), len(points)))
    for row, point in enumerate(points):
        first = min(max(row - 2, 0), len(points) - 5)
        powers = np.vander(points[first : first + 5] - point, increasing=True)
        matrix[row, first : first + 5] = factorial(derivative) * np.linalg.inv(powers)[derivative]
    return matrix


def _disturbance(op: _Operators) -> np.ndarray:
    """One vortex behind the cylinder: a symmetric start would shed only from rounding errors."""
    theta = np.linspace(0, 2 * np.pi, op.to_angles.shape[1], endpoint=False)
    distance = np.abs(op.r * np.exp(1j * theta) - 1.5)
    return op.evolving * (4 * np.exp(-((distance / 0.4) ** 2)) @ op.from_angles)


def _is_periodic(signal: np.ndarray) -> bool:
    """Whether the last four cycles of a signal are equally long, to 0.05%."""
    rising = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))[-5:]
    periods = np.diff(rising + signal[rising] / (signal[rising] - signal[rising + 1]))
    return len(periods) == 4 and bool(np.ptp(periods) < 5e-4 * periods.mean())


def _on_cartesian_grid(
    field: np.ndarray, rings: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Interpolate (rings, angles) to (len(y), len(x)). The cylinder is at rest: no vorticity."""
    angles, overlap = field.shape[1], 8
    columns = np.arange(-overlap, angles + overlap)
    spline = RectBivariateSpline(rings, columns * 2 * np.pi / angles, field[:, columns % angles])
    z = x + 1j * y[:, None]
    values = spline.ev(np.abs(z), np.angle(z) % (2 * np.pi))
    return np.where(np.abs(z) < RADIUS, 0, values).astype(np.float32)
