"""Standard errors at a maximum of the likelihood."""

import numpy as np

from tailrisk.arrays import Floats


def sandwich_errors(
    rows: Floats, floors: Floats, point: Floats, hessian: Floats, score_products: Floats, jacobian: Floats
) -> Floats:
    """The errors from the Hessian and, in a second row, the robust ones, of the quantities that `jacobian` describes.

    The constraints rows · x ≥ floors that hold with equality are taken as known. An error is NaN for a quantity that
    they fix or that was not estimated, and for all if the Hessian is not negative definite.
    """
    from scipy.linalg import null_space

    free = null_space(np.vstack([np.zeros(len(point)), rows[rows @ point - floors < 1e-9]]))
    curvature, moved = -free.T @ hessian @ free, jacobian @ free
    if np.linalg.eigvalsh(curvature).min(initial=1) <= 0:
        return np.full((2, len(jacobian)), np.nan)
    inverse = np.linalg.inv(curvature)
    covariances = (inverse, inverse @ free.T @ score_products @ free @ inverse)
    errors = np.sqrt([np.diag(moved @ covariance @ moved.T) for covariance in covariances])
    errors[:, np.linalg.norm(moved, axis=1) <= 1e-9 * np.linalg.norm(jacobian, axis=1)] = np.nan
    return errors
