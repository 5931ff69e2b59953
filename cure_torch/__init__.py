"""Recover missing data by curvature regularisation on a nearest-neighbour graph.

The names in `__all__` are the whole public interface. They load on first use, so that
`cure --help` need not wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cure_torch._core.moved import register_aliases

if TYPE_CHECKING:
    from cure_torch import metrics, nn, ops, transforms
    from cure_torch._core.solver import ConvergenceWarning, SolveReport
    from cure_torch._graph.graph import Graph, knn_graph
    from cure_torch._graph.weights import Weights
    from cure_torch._images.methods.paper import PatchSettings
    from cure_torch._images.pipeline.inpaint import inpaint
    from cure_torch._images.pipeline.restore import restore
    from cure_torch._points.imputation.estimator import CureImputer
    from cure_torch._points.imputation.impute import impute
    from cure_torch._points.labels.classifier import CureClassifier
    from cure_torch._points.labels.interpolate import interpolate
    from cure_torch._points.labels.propagate import LabelResult, propagate_labels
    from cure_torch._points.labels.regressor import CureRegressor
    from cure_torch._points.labels.solve import UnreachedWarning
    from cure_torch._points.labels.suggest import suggest_labels

__all__ = [
    "ConvergenceWarning",
    "CureClassifier",
    "CureImputer",
    "CureRegressor",
    "Graph",
    "LabelResult",
    "PatchSettings",
    "SolveReport",
    "UnreachedWarning",
    "Weights",
    "impute",
    "inpaint",
    "interpolate",
    "knn_graph",
    "metrics",
    "nn",
    "ops",
    "propagate_labels",
    "restore",
    "suggest_labels",
    "transforms",
]

_HOMES = {
    "ConvergenceWarning": "_core.solver",
    "CureClassifier": "_points.labels.classifier",
    "CureImputer": "_points.imputation.estimator",
    "CureRegressor": "_points.labels.regressor",
    "Graph": "_graph.graph",
    "LabelResult": "_points.labels.propagate",
    "PatchSettings": "_images.methods.paper",
    "SolveReport": "_core.solver",
    "UnreachedWarning": "_points.labels.solve",
    "Weights": "_graph.weights",
    "impute": "_points.imputation.impute",
    "inpaint": "_images.pipeline.inpaint",
    "interpolate": "_points.labels.interpolate",
    "knn_graph": "_graph.graph",
    "propagate_labels": "_points.labels.propagate",
    "restore": "_images.pipeline.restore",
    "suggest_labels": "_points.labels.suggest",
}


register_aliases()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("cure-torch")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
