"""What the paper's classes share: standard errors, fitted values and a summary."""

from typing import Any

import numpy as np
import pandas as pd

from skur._ar.cautions import SelectionCautions
from skur._ar.fitted_values import fitted_by_step
from skur._ar.reports import degrees_of_freedom, selection, standard_error_table
from skur._ar.strategy import Selection
from skur._ar.summary import SelectionSummary
from skur._checks import checked_flag
from skur._fitted.fit import BatchQuery, Fit
from skur._series.horizon import Request
from skur._warnings import warn
from skur.forecasters._base import BaseAutoregression


class LeastSquaresAR(BaseAutoregression):
    """A forecaster with one predictor at each step, which so has standard errors."""

    _fitted: Fit[Selection]

    def get_standard_errors(self, fh: Any = None, robust: bool = False) -> pd.DataFrame:
        """Return the standard error of each coefficient of `get_coefficients`.

        They take the chosen order and method as given.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.
        robust : bool, default False
            False takes the errors from the model. At step 1 they are those of ordinary
            least squares. A direct step has ``sigma^2 S^-1 Z S^-1``, which allows for
            the overlap of its errors, and a plug-in step has the delta method.
            True takes Newey-West errors with h lags at step h, and no correction for
            small samples. Plug-in then applies the delta method to those of step 1.

        Returns
        -------
        pandas.DataFrame
            With the index and the columns of `get_coefficients`. A coefficient that was
            not estimated, such as that of a lag beyond the order, has NaN.

        Notes
        -----
        At a direct step too long to score, Z is replaced by an upper bound, so the
        model's errors are too large there. Newey-West errors tend to be too small when
        the step is long beside the sample. With a unit root in y, t statistics on the
        constant, the trend and the sum of the lags do not follow Student's law.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import DirectAR
        >>> DirectAR(order=2).fit(load_lynx()).get_standard_errors(2).round(2)
              lag1  lag2   const
        step
        1     0.08  0.08  121.84
        2     0.14  0.14  253.23
        """
        robust, request = checked_flag("robust", robust), self._steps_ahead(fh)
        fit = self._fitted
        errors = standard_error_table(fit, request, robust)
        lacks_rows = ~(degrees_of_freedom(fit, request).to_numpy() > 0)
        if lacks_rows.any():
            problem = (
                "has no degrees of freedom left for standard errors at step "
                f"{request.shown[lacks_rows][0]}, so they are NaN. Give it more data, "
                "or ask for a lower order or fewer trend, seasonal or X columns."
            )
            series, code = request.series[lacks_rows], "no_degrees_of_freedom"
            warn(fit.history.names.warning(series, code, problem))
        return errors

    def get_fitted_values(self, fh: Any = None) -> pd.DataFrame:
        """Return the forecast of each date of y from each number of steps before.

        The coefficients are those of the whole sample, so this is no backtest. It shows
        where the direct and the plug-in method part ways.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.

        Returns
        -------
        pandas.DataFrame
            Indexed like y, with a column for each step, labelled by its number. A value
            is NaN where a lag or a regressor that it needs is missing. If y has several
            columns, each of them has those.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit(load_lynx()).get_fitted_values([1, 3]).tail(2).round()
                     1       3
        Period
        1933    1936.0  1917.0
        1934    2808.0  1885.0
        """
        steps = np.unique(self._steps_ahead(fh).shown)
        history = self._fitted.history
        rows = Request.of_rows(history, history.y)
        values = fitted_by_step(self._fitted, rows, steps)
        if len(self._column_labels) > 1:
            return self._frame(rows, values, steps)
        return pd.DataFrame(values, rows.index(history), steps)

    def _cautions(self) -> SelectionCautions:
        """Return the collector of reasons to distrust a call's forecasts."""
        return SelectionCautions(self._fitted)

    def _selection_report(self, query: BatchQuery) -> pd.DataFrame:
        """Report the chosen candidate of each pair of one batch."""
        return selection(query)

    def _summary(self, request: Request) -> SelectionSummary:
        """Return the summary at the requested steps, which all lie ahead."""
        return SelectionSummary.of(repr(self), self._fitted, request)
