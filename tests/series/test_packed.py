import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager
from tests.helpers import series


def coded(start, n, freq, pattern):
    if "%q" in pattern:
        return (
            pd.period_range(start, periods=n, freq=freq).strftime(pattern).astype(int)
        )
    return pd.date_range(start, periods=n, freq=freq).strftime(pattern).astype(int)


def serials(freq):
    dates = pd.date_range("2016", periods=40, freq=freq)
    return (dates - pd.Timestamp("1899-12-30")).days


@pytest.mark.parametrize(
    ("times", "kind"),
    [
        (coded("2019-06-03", 90, "W-MON", "%G%V"), "year and week"),
        (coded("2017-06-05", 90, "W-MON", "%Y%U"), "year and week"),
        (coded("2011", 20, "Q", "%Y%q"), "year and quarter"),
        (coded("2011", 20, "Q", "%Y0%q"), "year and quarter"),
        (coded("2011", 30, "MS", "%Y%m"), "year and month"),
        (coded("2011-12", 60, "D", "%Y%j"), "year and day"),
        (coded("2011", 60, "D", "%Y%m%d"), "year, month and day"),
        (coded("2011", 60, "h", "%Y%m%d%H"), "date and hour"),
        (coded("2011", 60, "15min", "%Y%m%d%H%M"), "date and time"),
        *((serials(freq), "Excel") for freq in ("ME", "QS", "B")),
    ],
    ids=range(12),
)
def test_a_packed_date_is_refused_with_a_recipe_that_works(times, kind):
    with pytest.raises(ValueError, match=kind) as caught:
        MultistepAverager().fit(series(index=times))
    recipe = str(caught.value).split("dates with ")[1].split(", or number")[0]
    if "week" not in kind or (times % 100).min() > 0:
        dates = eval(recipe, {"pd": pd, "times": times})
        assert len(MultistepAverager().fit(series(index=dates)).predict(2)) == 2


@pytest.mark.parametrize(
    ("first", "last", "n_possible"),
    [
        (201920, 201949, 3),
        (202020, 202049, 4),
        (20230401, 20230428, 2),
        (2023040100, 2023040120, 3),
    ],
)
def test_codes_count_on_while_they_are_possible(first, last, n_possible):
    fitted = MultistepAverager().fit(series(index=pd.RangeIndex(first, last + 1)))
    assert fitted.predict(n_possible).index[-1] == last + n_possible
    with pytest.raises(ValueError, match=f"counted on to {last + n_possible + 1}"):
        fitted.predict(n_possible + 1)


@pytest.mark.parametrize(
    "first", [1990, 20_000, 45_000, 200_000, 201_940, 1_700_000_000]
)
def test_ordinary_integers_count_on(first):
    times = pd.Index(np.delete(first + np.arange(40), [7, 20]))
    assert (
        MultistepAverager().fit(series(index=times)).predict(90).index[-1]
        == first + 129
    )
