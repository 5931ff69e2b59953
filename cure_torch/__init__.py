"""Recover missing data by curvature regularisation on a nearest-neighbour graph.

The names in `__all__` are the whole public interface. They load on first use, so that
`cure --help` need not wait for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cure_torch._core.moved import register_aliases

if TYPE_CHECKING:
    from cure_torch import metrics, nn, transforms
    from cure_torch._core.solver import ConvergenceWarning, SolveReport
    from cure_torch._graph.graph import Graph, knn_graph
    from cure_torch._graph.weights import Weights
    from cure_torch._imputation.estimator import CureImputer
    from cure_torch._imputation.impute import impute
    from cure_torch._labels.classifier import CureClassifier
    from cure_torch._labels.interpolate import interpolate
    from cure_torch._labels.method import UnreachedWarning
    from cure_torch._labels.propagate import LabelResult, propagate_labels
    from cure_torch._labels.regressor import CureRegressor
    from cure_torch._labels.suggest import suggest_labels
    from cure_torch._methods.paper import PatchSettings
    from cure_torch._pipeline.inpaint import inpaint
    from cure_torch._pipeline.restore import restore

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
    "propagate_labels",
    "restore",
    "suggest_labels",
    "transforms",
]

_HOMES = {
    "ConvergenceWarning": "_core.solver",
    "CureClassifier": "_labels.classifier",
    "CureImputer": "_imputation.estimator",
    "CureRegressor": "_labels.regressor",
    "Graph": "_graph.graph",
    "LabelResult": "_labels.propagate",
    "PatchSettings": "_methods.paper",
    "SolveReport": "_core.solver",
    "UnreachedWarning": "_labels.method",
    "Weights": "_graph.weights",
    "impute": "_imputation.impute",
    "inpaint": "_pipeline.inpaint",
    "interpolate": "_labels.interpolate",
    "knn_graph": "_graph.graph",
    "propagate_labels": "_labels.propagate",
    "restore": "_pipeline.restore",
    "suggest_labels": "_labels.suggest",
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
