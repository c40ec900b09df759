import pytest
from sktime.split import SingleWindowSplitter

from skur import MultistepSelectorCV
from tests.helpers import assert_close, panel, series


@pytest.mark.parametrize("length", [4, 6, 7])
def test_a_series_shorter_than_the_splitters_horizon_has_no_folds(length):
    search = MultistepSelectorCV(cv=SingleWindowSplitter([1, 7]))
    both = search.clone().fit(panel({"old": series(60), "new": series(length)}))
    alone = search.fit(series(60))
    assert_close(both.predict(2).loc["old", "sales"], alone.predict(2))
