"""Common spatial patterns (Ramoser et al., IEEE Trans. Rehabil. Eng. 2000), fitted on the host."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import eigh

#: Directions with less than this share of the strongest one's power hold only the rounding noise of float32.
RANK_TOLERANCE = 1e-10


def csp_filters(
    x: Float[np.ndarray, "trial channel time"], is_target: Bool[np.ndarray, " trial"], first: int, last: int = 0
) -> Float[np.ndarray, "filter channel"]:
    """Returns the `first` filters in which the target class has its largest share of variance, then the `last` ones.

    They solve Σ_target w = λ (Σ_target + Σ_rest) w and come by falling λ. The result always has `first + last` rows:
    data of lower rank leave rows of zeros between the two ends.
    """
    x = np.asarray(x, np.float64)
    x = x - x.mean(-1, keepdims=True)
    covariances = x @ x.swapaxes(1, 2)
    power = np.trace(covariances, axis1=1, axis2=2)
    covariances /= np.where(power > 0, power, 1)[:, None, None]
    target, rest = (covariances[chosen].sum(0) / max(chosen.sum(), 1) for chosen in (is_target, ~is_target))

    # The whitening stays within the data's span, since an average reference or a flat electrode makes the sum singular.
    strength, directions = eigh(target + rest)
    spanned = strength > RANK_TOLERANCE * strength[-1]
    filters = np.zeros((first + last, x.shape[1]))
    if not spanned.any():
        return filters
    whitening = directions[:, spanned] / np.sqrt(strength[spanned])
    ranked = (whitening @ eigh(whitening.T @ target @ whitening)[1]).T[::-1]
    # An eigenvector's sign is arbitrary and would differ between linear algebra libraries.
    ranked = ranked * np.sign(np.take_along_axis(ranked, abs(ranked).argmax(1)[:, None], 1))

    n_last = min(last, max(len(ranked) // 2, len(ranked) - first))
    n_first = min(first, len(ranked) - n_last)
    filters[:n_first] = ranked[:n_first]
    filters[len(filters) - n_last :] = ranked[len(ranked) - n_last :]
    return filters
