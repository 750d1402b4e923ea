"""The paper's equations, written out with explicit Kronecker products."""

import numpy as np

from tvar_jax.core import Params


def problem(N=5, T=24, R=3, d=2, seed=0):
    """Random data and random factors, far from any optimum."""
    rng = np.random.default_rng(seed)
    shapes = [(N, R), (R, R * R), (d * N, R), (T - d, R)]
    return Params(*(rng.standard_normal(shape) for shape in shapes)), rng.standard_normal((N, T))


def seasonal(N=8, T=40, seed=0):
    """Data like the paper's: a dominant mean, distinct weaker modes, and noise."""
    rng, t = np.random.default_rng(seed), np.arange(T)
    courses = np.stack([8 + np.sin(t / 5), 2 * np.sin(0.7 * t), np.cos(1.9 * t + 1)])
    patterns = np.column_stack([1 + rng.random(N), rng.standard_normal((N, 2))])
    return patterns @ courses + 0.2 * rng.standard_normal((N, T))


def pairs(S, d):
    Z = np.vstack([S[:, d - lag : S.shape[1] - lag] for lag in range(1, d + 1)])
    return S[:, d:], Z


def _unpack(params, S):
    W, G, V, X = (np.asarray(factor, float) for factor in params)
    return W, G, V, X, *pairs(S, S.shape[1] - len(X))


def operators(params):
    W, G, V, X = (np.asarray(factor, float) for factor in params)
    return np.stack([W @ G @ np.kron(x[None], V).T for x in X])


def block_diagonal(Z):
    """The paper's Z̃."""
    return np.column_stack(
        [np.kron(unit, z) for unit, z in zip(np.eye(Z.shape[1]), Z.T, strict=True)]
    )


def predict(params, S):
    W, G, V, X, _, Z = _unpack(params, S)
    return W @ G @ np.kron(X, V).T @ block_diagonal(Z)


def loss(params, S):
    return np.sum((_unpack(params, S)[4] - predict(params, S)) ** 2) / 2


def _least_norm(A, b):
    return np.linalg.pinv(A, rcond=1e-11) @ b


def best_g(params, S):
    W, G, V, X, Y, Z = _unpack(params, S)
    design = np.kron((np.kron(X, V).T @ block_diagonal(Z)).T, W)
    return _least_norm(design, Y.ravel("F")).reshape(G.shape, order="F")


def best_w(params, S):
    W, G, V, X, Y, Z = _unpack(params, S)
    design = np.kron((G @ np.kron(X, V).T @ block_diagonal(Z)).T, np.eye(len(W)))
    return _least_norm(design, Y.ravel("F")).reshape(W.shape, order="F")


def best_x(params, S):
    W, G, V, X, Y, Z = _unpack(params, S)
    identity = np.eye(X.shape[1])
    designs = [W @ G @ np.kron(identity, (V.T @ z)[:, None]) for z in Z.T]
    return np.stack([_least_norm(M, y) for M, y in zip(designs, Y.T, strict=True)])


def v_system(params, S):
    """The normal equations for vec(Vᵀ)."""
    W, G, V, X, Y, Z = _unpack(params, S)
    identity = np.eye(V.shape[1])
    rows = [W @ G @ np.kron(np.outer(x, z), identity) for x, z in zip(X, Z.T, strict=True)]
    design = np.vstack(rows)
    return design.T @ design, design.T @ Y.ravel("F")


def v_after(params, S, steps):
    """What conjugate gradients must reach: the best point of the Krylov space."""
    A, b = v_system(params, S)
    v = np.asarray(params.V, float).ravel()
    basis = (b - A @ v)[:, None]
    for _ in range(steps - 1):
        basis = np.linalg.qr(np.column_stack([basis, A @ basis[:, -1]]))[0]
    step = basis @ np.linalg.solve(basis.T @ A @ basis, basis.T @ (b - A @ v))
    return (v + step).reshape(params.V.shape)


def svd_error(S, rank, order=1):
    return np.sum(np.linalg.svd(S[:, order:], compute_uv=False)[rank:] ** 2) / 2


def column_error(found, expected):
    """The largest ‖a - b‖ / ‖b‖ over columns, signs aside."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    found = found * np.sign(np.sum(found * expected, axis=0))
    return np.max(np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0))
