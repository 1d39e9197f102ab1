"""Small linear systems in kernels, where LAPACK costs more to call than to run."""

from models.compiled import Floats, compiled


@compiled
def eliminate(work: Floats) -> None:
    """Gauss-Jordan on a positive definite matrix. The right-hand sides beside it are solved."""
    for i in range(len(work)):
        scale = 1.0 / work[i, i]
        for j in range(i + 1, work.shape[1]):
            value = work[i, j] * scale
            for row in range(len(work)):
                work[row, j] -= work[row, i] * value
            work[i, j] = value
