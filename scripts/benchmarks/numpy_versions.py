"""The paper's algorithm at order 1 in NumPy, to be timed against: vectorised, and literal.

Both give W, G, V, X and the loss after each sweep. Neither guards against singular steps.
"""

from collections.abc import Callable

import numpy as np

Result = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[float]]


def _start(S: np.ndarray, R: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W, V and X for S (N, T) with few series, from its small Gram matrices."""
    W, V, U = (np.linalg.eigh(A @ A.T)[1][:, : -R - 1 : -1] for A in (S[:, 1:], S[:, :-1], S))
    X = S.T @ U
    return W, V, (X / np.linalg.norm(X, axis=0))[1:]


def _cg(operator: Callable[[np.ndarray], np.ndarray], V: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Five steps from V, whose residual is r."""
    p, gamma = r, np.vdot(r, r)
    for _ in range(5):
        Ap = operator(p)
        alpha = gamma / np.vdot(p, Ap)
        V, r = V + alpha * p, r - alpha * Ap
        gamma, before = np.vdot(r, r), gamma
        p = r + gamma / before * p
    return V


def vectorised(S: np.ndarray, R: int, sweeps: int = 50) -> Result:
    """No loop over t, normal equations, and every product with the data shared between steps."""
    Y, Z = np.ascontiguousarray(S[:, 1:]), np.ascontiguousarray(S[:, :-1])
    W, V, X = _start(S, R)
    X, U, losses = np.ascontiguousarray(X.T), V.T @ Z, []
    target = np.linalg.solve(W.T @ W, W.T) @ Y
    Phi = (X[:, None] * U).reshape(R * R, -1)
    for _ in range(sweeps):
        G = np.linalg.solve(Phi @ Phi.T, Phi @ target.T).T
        F = G @ Phi
        W = np.linalg.solve(F @ F.T, F @ Y.T).T
        gram = W.T @ W
        target = np.linalg.solve(gram, W.T) @ Y
        B = (G.reshape(R, R, R).swapaxes(1, 2).reshape(R * R, R) @ X).reshape(R, R, -1)

        def pull(errors: np.ndarray, B: np.ndarray = B, gram: np.ndarray = gram) -> np.ndarray:
            return Z @ np.einsum("abt,at->bt", B, gram @ errors).T

        def operator(P: np.ndarray, B: np.ndarray = B, pull: Callable = pull) -> np.ndarray:
            return pull(np.einsum("abt,bt->at", B, P.T @ Z))

        V = _cg(operator, V, pull(target - F))
        U = V.T @ Z
        M = (U.T @ G.reshape(R * R, R).T).reshape(-1, R, R)
        X = np.ascontiguousarray(np.linalg.solve(M, target.T[:, :, None])[:, :, 0].T)
        Phi = (X[:, None] * U).reshape(R * R, -1)
        errors = W @ (G @ Phi)
        errors -= Y
        losses.append(float(np.vdot(errors, errors)) / 2)
    return W, G, V, X.T, losses


def _literal_sweep(
    Y: np.ndarray, Z: np.ndarray, W: np.ndarray, V: np.ndarray, X: np.ndarray
) -> tuple[np.ndarray, ...]:
    R, times = W.shape[1], list(zip(Y.T, Z.T, X, strict=True))

    def regress(features: list[np.ndarray]) -> np.ndarray:
        cross = np.sum([np.outer(y, f) for y, f in zip(Y.T, features, strict=True)], axis=0)
        return cross @ np.linalg.inv(np.sum([np.outer(f, f) for f in features], axis=0))

    G = np.linalg.pinv(W) @ regress([np.kron(x[None], V).T @ z for _, z, x in times])
    W = regress([G @ np.kron(x[None], V).T @ z for _, z, x in times])

    def pull(targets: list[np.ndarray]) -> np.ndarray:
        pairs = zip(targets, times, strict=True)
        terms = [np.outer(z, x) @ (G.T @ W.T @ y).reshape(R, R) for y, (_, z, x) in pairs]
        return np.sum(terms, axis=0)

    def operator(P: np.ndarray) -> np.ndarray:
        return pull([W @ G @ np.kron(x[None], P).T @ z for _, z, x in times])

    V = _cg(operator, V, pull(list(Y.T)) - operator(V))
    rows = [np.linalg.pinv(W @ G @ np.kron(np.eye(R), (V.T @ z)[:, None])) @ y for y, z, _ in times]
    return W, G, V, np.array(rows)


def literal(S: np.ndarray, R: int, sweeps: int = 50) -> Result:
    """Each sum of the paper as a loop over t, with its Kronecker products formed."""
    Y, Z = S[:, 1:], S[:, :-1]
    (W, V, X), losses = _start(S, R), []
    for _ in range(sweeps):
        W, G, V, X = _literal_sweep(Y, Z, W, V, X)
        fitted = [W @ G @ np.kron(x[None], V).T @ z for z, x in zip(Z.T, X, strict=True)]
        losses.append(float(np.sum((Y.T - fitted) ** 2)) / 2)
    return W, G, V, X, losses
