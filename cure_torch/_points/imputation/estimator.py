"""`impute` as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import polars as pl
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from cure_torch._core.checks import check_integer
from cure_torch._core.device import Device, resolve_device
from cure_torch._core.progress import progress_bar
from cure_torch._core.tensors import on_host
from cure_torch._points.imputation.arrays import ArrayImputer
from cure_torch._points.imputation.frame_adapters import adapter_for
from cure_torch._points.imputation.frames import FrameImputer
from cure_torch._points.imputation.impute import fit_array, fit_frame
from cure_torch._tables.columns.frames import columns_of, is_frame

_AS_FLOATS: Any = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}


class CureImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills the missing cells of new rows from the similar rows that it was fitted to.

    It works as `impute` does, on arrays and on frames of any columns. The result is an array, or
    after `set_output` a frame with the input's dtypes. A column that had no known value stays
    as it is.

    Args:
        device: The device to compute on. By default, a GPU if one works.
        seed: The seed for choosing the known cells that are hidden to validate the models.
        progress: Show a progress bar on standard error.

    Attributes:
        n_features_in_: The number of columns seen in `fit`.
        feature_names_in_: Their names, if `fit` was given a frame.

    Examples:
        >>> import numpy as np
        >>> from cure_torch import CureImputer
        >>> x = np.arange(40.0)
        >>> imputer = CureImputer().fit(np.stack([x, 2 * x], 1))
        >>> imputer.transform([[10.0, np.nan]]).round()
        array([[10., 20.]])
    """

    def __init__(self, *, device: Device = None, seed: int = 0, progress: bool = False) -> None:
        self.device, self.seed, self.progress = device, seed, progress

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the rows of `X`, which may have gaps. `y` is ignored."""
        check_integer("seed", self.seed, 0)
        device = resolve_device(self.device, X)
        with progress_bar("Fitting", 1, self.progress) as advance:
            if is_frame(X):
                validate_data(self, X, skip_check_array=True)
                self.state_ = fit_frame(adapter_for(X), device, self.seed, advance).to_state()
            else:
                values = validate_data(self, on_host(X), **_AS_FLOATS)
                self.state_ = fit_array(values, device, self.seed, advance).to_state()
        return self

    def transform(self, X: Any) -> Any:
        """Return the rows of `X` with their gaps filled."""
        check_is_fitted(self)
        device = resolve_device(self.device, X)
        with progress_bar("Imputing", 1, self.progress) as advance:
            if "places" in self.state_:
                values = validate_data(self, on_host(X), reset=False, **_AS_FLOATS)
                return ArrayImputer.from_state(self.state_, device).fill(values, advance)[0]
            validate_data(self, X, reset=False, skip_check_array=True)
            adapter = adapter_for(X if is_frame(X) else pl.DataFrame(columns_of(on_host(X))))
            filled = adapter.filled(
                FrameImputer.from_state(self.state_, device).fill(adapter, advance)
            )
        # A frame of the library that is asked for keeps its dtypes.
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        library = type(filled).__module__.partition(".")[0]
        return (
            filled if library == (wanted or get_config()["transform_output"]) else filled.to_numpy()
        )


CureImputer.__module__ = "cure_torch"  # What users save must not name a private module.
