"""Small inputs, and the mathematics stated densely in float64."""

import numpy as np

COMPILING = "cure: Compiling the kernels for this processor. This happens only once.\n"


def picture(height=40, width=48, channels=None):
    """Waves and an edge, within [0, 1]."""
    y, x = np.mgrid[:height, :width]
    planes = [
        0.4 + 0.2 * np.sin(x / 4 + c) * np.cos(y / 6) + 0.3 * (x + y > (height + width) / 2)
        for c in range(channels or 1)
    ]
    return np.dstack(planes) if channels else planes[0]


def bytes_of(image):
    return np.rint(255 * image).astype(np.uint8)


def scatter(shape, share=0.5, seed=0):
    return np.random.default_rng(seed).random(shape[:2]) < share


def blobs(sizes=(60, 60, 60), width=4, gap=8, labelled=2, seed=0):
    """Features, true classes, and labels with -1 for all but a few of each class."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    features = np.random.default_rng(seed).normal(size=(len(truth), width))
    features[np.arange(len(truth)), truth % width] += gap
    labels = np.full(len(truth), -1)
    for start in np.cumsum([0, *sizes[:-1]]):
        labels[start : start + labelled] = truth[start]
    return features, truth, labels


def paper_weights(points, count, bandwidth_neighbor):
    squares = ((points[:, None] - points) ** 2).sum(2)
    ranked = np.sort(squares, 1)
    w = np.exp(-squares / ranked[:, [bandwidth_neighbor]]) * (squares <= ranked[:, [count]])
    return w - np.diag(np.diag(w))


def dense_minimiser(w, values, known, method, curvature):
    def laplacian(weights):
        return np.diag(weights.sum(1)) - weights

    d = np.diag(np.where(known & (method in ("wnll", "wecure")), len(w) / known.sum(), 1))
    a = laplacian((d @ w + w.T @ d) / 2)
    a += curvature * (method in ("cure", "wecure")) * laplacian(w).T @ d @ laplacian(w)
    u = values.copy()
    u[~known] = np.linalg.solve(a[~known][:, ~known], -a[~known][:, known] @ values[known])
    return u
