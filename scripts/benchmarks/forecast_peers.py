"""AutoETS and LightGBM, as peers for `forecasts.py`.

Each takes units by period and product, NaN where out of stock, and the periods in a year. It
returns quantiles of the demand summed over each horizon, by horizon, quantile and product.
"""

import numpy as np
import pandas as pd

HORIZONS = (1, 3, 6)
QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def launched(past):
    return past.where(past.fillna(0).cumsum() > 0)


def shop_season(past, year):
    """The shop's index by period, through the horizon: the mean of the earlier years, or 1."""
    periods = len(past) + max(HORIZONS)
    if len(past) < year:
        return np.ones(periods)
    scale = past.mean() ** -0.75
    index = (past * scale).sum(axis=1) / (past.notna() * past.mean() * scale).sum(axis=1)
    index /= index.rolling(year, center=True).mean().ffill().bfill()
    return np.resize(index.groupby(np.arange(len(past)) % year).mean(), periods)


def auto_ets(past, year):
    """AutoETS without the shop's season, stock-outs or the time before a launch.

    A sum is gamma distributed with the model's mean and variance, which beats its normal bands.
    """
    from scipy.stats import gamma
    from statsforecast.models import AutoETS

    past = launched(past)
    season, far = shop_season(past, year), max(HORIZONS)
    means, variances = np.zeros((2, len(HORIZONS), 1, past.shape[1]))
    for column, (_, sold) in enumerate(past.div(season[:-far], axis=0).items()):
        sold = sold.dropna().to_numpy()
        mean, error, alpha = np.full(far, sold.mean()), sold.std() + sold.mean() ** 0.5, 0.2
        if len(sold) > 6 and sold.std() > 0:
            model = AutoETS(damped=None).fit(sold)
            found = model.predict(far, level=[68.27])
            mean, alpha = found["mean"].clip(0), model.model_["par"][0]
            error = found["hi-68.27"][0] - found["mean"][0]
        for row, horizon in enumerate(HORIZONS):
            ahead = season[-far:][:horizon]
            means[row, 0, column] = mean[:horizon] @ ahead
            effect = ahead + alpha * (ahead.sum() - ahead.cumsum())
            variances[row, 0, column] = error**2 * effect @ effect
    means, variances = means.clip(1e-3), variances.clip(1e-6)
    return gamma.ppf(QUANTILES[:, None], means**2 / variances, scale=variances / means).round()


def light_gbm(past, year):
    """One model a quantile over all products and horizons, on scaled lags, means and seasons."""
    from lightgbm import Dataset, train

    past = launched(past.reset_index(drop=True))
    season = pd.Series(shop_season(past, year))
    plain = past.div(season[: len(past)], axis=0)
    scale = plain.ewm(halflife=year / 6).mean() + 0.3
    known = [plain.shift(lag) for lag in range(4)]
    known += [plain.rolling(span, min_periods=1).mean() for span in (2, 4, 8, 13, 26, 52)]
    known += [plain.ewm(alpha=alpha).mean() for alpha in (0.5, 0.2)]
    known += [plain.rolling(8, min_periods=2).agg(how) for how in ("median", "std", "max", "min")]
    known = [each / scale for each in known]
    known += [scale, past.notna().cumsum().clip(upper=13), past.isna().rolling(4, 1).mean()]
    known += [(past == 0).rolling(span, 1).mean() for span in (3, 13)]
    rows, targets, scales = [], [], []
    for horizon in HORIZONS:
        ahead = season.rolling(horizon).sum().shift(-horizon)[: len(past)]
        size = scale.mul(ahead, axis=0)
        last_year = plain.rolling(horizon, 1).mean().shift(year - horizon)
        before = [last_year / scale, last_year / scale.shift(year), last_year.shift(year) / scale]
        columns = [*known, *before, size / scale / horizon, np.full(past.shape, horizon)]
        rows.append(np.stack(columns, axis=-1))
        targets.append(past.rolling(horizon).sum().shift(-horizon) / size)
        scales.append(size)
    rows, targets, scales = np.array(rows), np.array(targets), np.array(scales)
    recency = 0.5 ** (np.arange(len(past))[::-1, None] / year)
    usable = np.isfinite(targets)
    weights = (recency * np.sqrt(scales / np.array(HORIZONS)[:, None, None]))[usable]
    data = Dataset(rows[usable], targets[usable], weight=weights, params={"max_bin": 63})
    settings = {"objective": "quantile", "learning_rate": 0.06, "num_leaves": 20, "verbose": -1}
    settings |= {"min_data_in_leaf": 60, "feature_fraction": 0.6, "num_threads": 1, "seed": 0}
    settings |= {"bagging_freq": 1, "bagging_fraction": min(0.8, 25_000 / usable.sum())}
    models = (train(settings | {"alpha": quantile}, data, 150) for quantile in QUANTILES)
    found = np.array([[model.predict(now) for now in rows[:, -1]] for model in models])
    return (np.sort(found, axis=0).clip(0) * scales[:, -1]).swapaxes(0, 1).round()
