"""What people use today, behind the same calls as ours."""

from collections.abc import Callable
from typing import Any

import numpy as np

Fill = Callable[[np.ndarray, np.ndarray], np.ndarray]


def navier_stokes(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    import cv2

    return cv2.inpaint(image, missing.astype(np.uint8), 3, cv2.INPAINT_NS)


def biharmonic(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    from skimage.restoration import inpaint_biharmonic

    filled = inpaint_biharmonic(image, missing, channel_axis=2 if image.ndim == 3 else None)
    return np.rint(255 * filled).clip(0, 255).astype(np.uint8)


def fsr(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    import cv2

    source = np.ascontiguousarray(image[..., ::-1]) if image.ndim == 3 else image  # It wants BGR.
    filled = np.zeros_like(source)
    cv2.xphoto.inpaint(source, (~missing).astype(np.uint8), filled, cv2.xphoto.INPAINT_FSR_FAST)
    return filled[..., ::-1] if image.ndim == 3 else filled


def patchmatch(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    from patchmatch import patch_match

    return patch_match.inpaint(image, missing.astype(np.uint8), patch_size=3)


FILLS: dict[str, Fill] = {"Navier-Stokes": navier_stokes, "biharmonic": biharmonic, "FSR": fsr}


def graphlearning_graph(features: np.ndarray) -> Any:
    import graphlearning

    return graphlearning.weightmatrix.knn(features.astype(float), 10)


def graphlearning_labels(graph: Any, labels: np.ndarray, method: str) -> np.ndarray:
    """ "laplace", "wnll" or "poisson"."""
    import graphlearning
    from scipy.sparse.csgraph import connected_components

    if method == "poisson":
        # Its default solver never converges on a graph in several parts.
        solver = "conjugate_gradient" if connected_components(graph)[0] == 1 else "gradient_descent"
        model = graphlearning.ssl.poisson(graph, solver=solver)
    else:
        model = graphlearning.ssl.laplace(graph, reweighting="wnll" if method == "wnll" else "none")
    rows = np.flatnonzero(labels >= 0)
    classes, codes = np.unique(labels[rows], return_inverse=True)
    return classes[model.fit_predict(rows, codes)]


def poisson_mbo(graph: Any, labels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """GraphLearning's PoissonMBO, which must be given the classes' shares of all points."""
    import graphlearning

    rows = np.flatnonzero(labels >= 0)
    return np.asarray(graphlearning.ssl.poisson_mbo(graph, shares).fit_predict(rows, labels[rows]))


def label_spreading(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    from sklearn.semi_supervised import LabelSpreading

    model = LabelSpreading(kernel="knn", n_neighbors=10, alpha=0.99, max_iter=1000, n_jobs=-1)
    return model.fit(features.astype(np.float32), labels).transduction_
