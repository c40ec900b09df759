import polars as pl
import pytest

from skur import MultistepSelector, forecast_table
from tests.tables.samples import assert_same_table, tables

TABLE, FUTURE = tables()
EXPECTED = forecast_table(MultistepSelector(), TABLE, 3, future=FUTURE, coverage=0.8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "types",
    [{}, {"ds": pl.Date, "unique_id": pl.Categorical}, {"ds": pl.Datetime("ms")}],
    ids=str,
)
def test_polars_in_polars_out(types):
    table, future = (pl.from_pandas(t).cast(types) for t in (TABLE, FUTURE))
    result = forecast_table(MultistepSelector(), table, 3, future=future, coverage=0.8)
    assert result.dtypes[:2] == table.dtypes[:2]
    assert_same_table(result.cast({"unique_id": str}).to_pandas(), EXPECTED)


def test_a_scanned_csv_file(tmp_path):
    TABLE.to_csv(tmp_path / "sales.csv", index=False)
    table = pl.scan_csv(tmp_path / "sales.csv")
    result = forecast_table(MultistepSelector(), table, 3, future=FUTURE, coverage=0.8)
    assert_same_table(result.collect().to_pandas(), EXPECTED)


def test_integers_beside_an_empty_row_keep_their_digits_and_types():
    ids = [2**63 + 5, 2**63 + 6]
    table = pl.DataFrame(
        {"unique_id": sorted(ids * 20), "ds": [*range(20)] * 2, "y": TABLE["y"][:40]},
        schema_overrides={"unique_id": pl.UInt64, "ds": pl.Int16},
    )
    result = forecast_table(MultistepSelector(), pl.concat([table.clear(1), table]), 1)
    assert result.drop("forecast").rows() == [(ids[0], 20), (ids[1], 20)]
    assert result.dtypes[:2] == table.dtypes[:2]
