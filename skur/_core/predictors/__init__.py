"""The plug-in and the direct predictor, for every order and step."""
