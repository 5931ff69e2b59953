"""`impute` as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import polars as pl
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from cure_torch._core.checks import check_integer
from cure_torch._core.device import Device, resolve_device
from cure_torch._core.notices import warn
from cure_torch._core.progress import Advance, progress_bar
from cure_torch._core.tensors import on_host
from cure_torch._points.imputation.arrays import ArrayImputer
from cure_torch._points.imputation.frame_adapters import adapter_for
from cure_torch._points.imputation.frames import FrameImputer
from cure_torch._points.imputation.impute import fit_array, fit_frame, has_gaps, warn_of_gaps_left
from cure_torch._points.imputation.markers import array_without_markers, hide_markers
from cure_torch._tables.columns.frames import columns_of, is_frame
from cure_torch._tables.columns.kinds import read_as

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
                X = _collected(X)
                validate_data(self, X, skip_check_array=True)
                self.state_ = fit_frame(adapter_for(X), device, self.seed, advance).to_state()
            else:
                values = array_without_markers(self._as_array(X, reset=True))
                self.state_ = fit_array(values, device, self.seed, advance).to_state()
        return self

    def transform(self, X: Any) -> Any:
        """Return the rows of `X` with their gaps filled."""
        check_is_fitted(self)
        device = resolve_device(self.device, X)
        with progress_bar("Imputing", 1, self.progress) as advance:
            if "places" in self.state_:
                return self._fill_array(X, ArrayImputer.from_state(self.state_, device), advance)
            filled = self._fill_frame(X, FrameImputer.from_state(self.state_, device), advance)
        # A frame of the library that is asked for keeps its dtypes.
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        library = type(filled).__module__.partition(".")[0]
        return (
            filled if library == (wanted or get_config()["transform_output"]) else filled.to_numpy()
        )

    def _as_array(self, X: Any, reset: bool) -> np.ndarray:
        return np.asarray(validate_data(self, on_host(_unmasked(X)), reset=reset, **_AS_FLOATS))

    def _fill_array(self, X: Any, imputer: ArrayImputer, advance: Advance) -> np.ndarray:
        ranges = {place: imputer.coded.known_range(n) for n, place in enumerate(imputer.places)}
        values = array_without_markers(self._as_array(X, reset=False), ranges)
        return imputer.fill(values, advance)[0]

    def _fill_frame(self, X: Any, imputer: FrameImputer, advance: Advance) -> Any:
        X = _collected(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        adapter = adapter_for(X if is_frame(X) else pl.DataFrame(columns_of(on_host(_unmasked(X)))))
        for number, column in enumerate(imputer.columns):
            if column.kind == "number":
                numbers = read_as(adapter.columns[column.place], column.kind, column.spelling)
                hide_markers(adapter, column.place, numbers, imputer.coded.known_range(number))
        fillable = {column.place for column in imputer.columns}
        warn_of_gaps_left(
            [
                f"{column.name!r} was left out in fit"
                for place, column in enumerate(adapter.columns)
                if place not in fillable and has_gaps(column)
            ]
        )
        new_cells = imputer.fill(adapter, advance)
        for _, guess in imputer.guesses(adapter, new_cells):
            warn(guess)
        return adapter.filled(new_cells)


def _unmasked(X: Any) -> Any:
    return np.ma.filled(X.astype(np.result_type(X, np.float32)), np.nan) if np.ma.isMA(X) else X


def _collected(X: Any) -> Any:
    return X.collect() if isinstance(X, pl.LazyFrame) else X


CureImputer.__module__ = "cure_torch"  # What users save must not name a private module.
