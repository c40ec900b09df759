"""Every constant and switch that decides the averager's numbers."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """It is saved with a fit. docs/accuracy.md says on which data it was tuned."""

    # The lag families
    largest_order: int = 8  # by default
    rows_per_lag: int = 5  # that a default order needs
    lag_rows: int = 1000  # the last values, which they are fitted and all are judged on
    least_cycles: int = 4  # of a long season, for which any family takes more rows
    penalty: float = 1.0  # the c in C_n
    direct_discount: float = 30.0  # a direct candidate's prior is exp(-30 h / n)
    direct_departure: float = 2.0  # standard errors that it may be from plug-in
    unit_root_margin: float = 2.0  # a real root above 1 - 2 / n counts as a unit root
    cycle_margin: float = 0.5  # other roots may reach 1 + 0.5 / n
    family_power: float = 4.0  # a family's weight falls with this power of its score
    levels_prior: float = 1.5  # against 1 for the unit root family
    drift_bonus: float = 150.0  # the drift family's prior is 1 + 150 / n
    drift_evenness: float = 0.25  # with changes less even than this, its prior falls
    flat_level_persists: bool = False  # see `Terms`
    direct_variances: bool = False  # or else plug-in's, which cost less, stand in
    hedges_variance: bool = False  # or else a family that only hedges adds none

    # The seasonal indices that they are adjusted by
    index_shrinkage: float = 1.5  # indices vanish below this ratio of signal to noise
    index_memory: float = 0.85  # the weight of a cycle against the next
    index_outlier: float = 3.0  # mean deviations, beyond which a value fades
    sparse_switches: float = 0.1  # to or from zero, for each sale, make a series sparse
    least_factor: float = 0.3  # a lower one would magnify its slot's noise
    extends_trend: bool = True  # to both ends, so that two cycles give two of each slot
    zeros_scale: bool = True  # whether a series with zeros still gets factors

    # The smoother family
    has_smoother: bool = True  # and with it, X taken out first and empirical quantiles
    smoother_rows: int = 3000  # the last values, which it is fitted on
    profile_memories: tuple[float, ...] = (0.0, 0.5, 0.85, 0.98)  # from cycle to cycle
    adjusting_profile: int = 2  # the one of those that adjusts the series
    year_memory: float = 0.8  # from year to year
    year_width: float = 0.04  # of a year, over which its second profile is averaged
    short_memories: tuple[float, ...] = (0.5, 0.8)  # of the adjusted series
    level_cycles: tuple[float, ...] = (3.0, 20.0)  # memories of the level
    offset: float = 0.1  # of the mean, added to a level before a ratio or a root
    oldest_weight: float = 0.2  # of the oldest row against the newest
    ridge: float = 8.0  # rows' worth of belief that a coefficient is zero
    ridge_per_step: float = 2.0  # more for each step, since errors overlap
    least_square: float = 0.05  # added to a column's mean square for that ridge
    outlier: float = 1.5  # mean errors, at which a target is clipped

    # Episodes, which no family learns from
    episode_size: float = 4.0  # median changes from year to year
    episode_share: float = 0.35  # and this share of the level, if never negative
    episode_years: float = 0.08  # the least length, and at least two dates

    # The shares
    most_smoother: float = 0.75  # the smoother's prior share on a long series
    half_smoother_rows: float = 80.0  # the effective rows at which it has half of that
    smoother_doubt: float = 0.4  # the prior's standard deviation, relative to it
    naive_doubt: float = 0.1  # that of the seasonal naive forecast's share, around 0
    index_optimism: float = 4.0  # rows' worth of error that each fitted index hides
    share_outlier: float = 2.0  # mean errors, beyond which a date counts less

    # Quantiles
    own_size_rows: float = 3.0  # independent errors at which their size counts half
    own_shape_rows: float = 20.0  # and their shape
    size_doubt: float = 4.0  # few errors understate: the variance grows by 4 / their n
    least_dof: float = 3.0  # of the Student shape that they shrink toward
    volatility_rows: int = 20  # the memory of recent volatility, beyond two cycles
    volatility_share: float = 0.5  # how far the width follows it
    slot_rows: float = 10.0  # errors at which a slot's own size counts half
    zero_memory: float = 0.97  # of the recent share of zeros

    # Regressors
    filter_days: tuple[float, ...] = (1.0, 3.0, 10.0, 100.0)  # or steps, if longer
    effect_rows: float = 400.0  # the age at which a row counts a quarter

    # Pooling
    most_pooled: float = 0.85  # the pooled regression's prior share on a short series
    half_pooled_rows: float = 150.0  # the length at which it has half of that
    pooled_doubt: float = 0.12  # the prior's standard deviation
    half_trust_rows: float = 100.0  # of other series, at which the share is halved
    regularity_nodes: tuple[float, ...] = (-2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
    unlike_weight: float = 0.002  # of series at other nodes; see `Pool._likeness`
    least_index_noise: float = 0.02  # so that no series dominates the panel's indices
    pooled_size_rows: float = 3.0  # degrees of freedom that the panel's noise is worth


FORMAT_1 = Recipe(
    direct_departure=math.inf,
    drift_bonus=100.0,
    drift_evenness=0.0,
    flat_level_persists=True,
    direct_variances=True,
    hedges_variance=True,
    index_shrinkage=2.0,
    index_memory=1.0,
    index_outlier=math.inf,
    least_factor=0.0,
    extends_trend=False,
    zeros_scale=False,
    has_smoother=False,
)
