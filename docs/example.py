"""Forecast the yearly lynx catch in Canada, and show what skur chose at each step."""

from sktime.datasets import load_lynx

from skur import MultistepSelector

forecaster = MultistepSelector().fit(load_lynx(), fh=6)
forecasts = forecaster.predict()

table = forecaster.get_selection()[["order", "method"]]
print(table.assign(year=forecasts.index, forecast=forecasts.to_numpy().round()))
