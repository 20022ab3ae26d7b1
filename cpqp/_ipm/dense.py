"""Dense solves with K = [H + D, Aᵀ; A, 0], through LAPACK."""

import numpy as np
from scipy.linalg import blas, lapack

from cpqp._arrays import Dense, Vector, norm_inf
from cpqp._ipm.point import Breakdown

_SOUND = 1e-10
# Where the problem has no interior, K becomes singular to working precision, and the error in a
# solve unbounded. Moving the diagonal by a few roundings keeps it bounded.
_ROUNDINGS = 1e-14


class Indefinite:
    """Bunch-Kaufman LDLᵀ of all of K."""

    def __init__(self, H: Dense, A: Dense) -> None:
        self._H, self._A = H, A

    def factorize(self, D: Vector) -> None:
        n, size = D.size, sum(self._A.shape)
        K = np.zeros((size, size), order="F")
        K[:n, :n], K[n:, :n] = self._H, self._A
        rows = -_ROUNDINGS * np.abs(self._A).max(axis=1)
        K[np.diag_indices(size)] += np.concatenate([D + _ROUNDINGS * self._H.diagonal(), rows])
        workspace = int(lapack.dsytrf_lwork(size, lower=True)[0])
        *self._factors, singular = lapack.dsytrf(K, lower=True, lwork=workspace, overwrite_a=True)
        if singular:
            raise Breakdown("the Newton system is singular")

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        solution = lapack.dsytrs(*self._factors, np.concatenate([f, g]), lower=True)[0]
        return solution[: f.size], solution[f.size :]


class Cholesky:
    """H + D = LLᵀ, V = AL⁻ᵀ and VVᵀ = MMᵀ: half the work of `Indefinite`.

    Near a degenerate solution VVᵀ loses its small eigenvalues to rounding. Each solve is
    therefore checked against Ax = g, and `Indefinite` takes over where the check fails.
    """

    def __init__(self, H: Dense, A: Dense) -> None:
        self._H, self._A = np.asfortranarray(H), np.asfortranarray(A)
        self._L, self._V = np.empty_like(self._H), np.empty_like(self._A)
        self._diagonal = self._L.reshape(-1, order="F")[:: len(H) + 1]
        self._largest = norm_inf(A)
        self._fallback = Indefinite(H, A)

    def factorize(self, D: Vector) -> None:
        self._D = D
        self._L[:] = self._H
        self._diagonal += D + _ROUNDINGS * self._diagonal
        failed = lapack.dpotrf(self._L, lower=True, clean=False, overwrite_a=True)[1]
        if not failed and self._A.size:
            self._V[:] = self._A
            blas.dtrsm(1.0, self._L, self._V, side=1, lower=True, trans_a=True, overwrite_b=True)
            schur = blas.dsyrk(1.0, self._V, lower=True)
            self._M, failed = lapack.dpotrf(schur, lower=True, clean=False, overwrite_a=True)
        self._sound = not failed
        if failed:
            self._fallback.factorize(D)

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        if self._sound:
            x, y = self._substitute(f, g)
            for _ in range(2):
                error = g - self._A @ x
                if norm_inf(error) <= _SOUND * (self._largest * norm_inf(x) + norm_inf(g)):
                    return x, y
                dx, dy = self._substitute(np.zeros_like(f), error)
                x, y = x + dx, y + dy
            self._sound = False
            self._fallback.factorize(self._D)
        return self._fallback.solve(f, g)

    def _substitute(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        w = blas.dtrsv(self._L, f, lower=True)
        y = lapack.dpotrs(self._M, self._V @ w - g, lower=True)[0] if g.size else g
        return blas.dtrsv(self._L, w - y @ self._V, lower=True, trans=True), y
