"""Made-up shops of many kinds, from which the network learns what the real ones do not show."""

import numpy as np


def made_up_shop(rng, periods, products, fortnights):
    """Return units by period and product: NaN where out of stock, and 0 before a launch."""
    shape, time = (periods, products), np.arange(periods)[:, None] * fortnights
    plain = rng.random() < 0.25  # only counts and steps

    def size(usual, chance, sigma=0.6):
        """A trait's size by product, in a shop that has the trait by this chance."""
        if rng.random() > chance * (0.1 if plain else 1):
            return np.zeros(products)
        return usual * rng.lognormal(0, sigma) * rng.lognormal(0, 0.5, products)

    def shocks(columns=products):
        return rng.standard_t(6, (periods, columns)) * 0.8

    def lingering(kept, columns=products):
        found = shocks(columns)
        for period in range(1, periods):
            found[period] = kept * found[period - 1] + (1 - kept**2) ** 0.5 * found[period]
        return found

    def walk(changes):
        """The running sum of changes in a logarithm, such that the mean neither rises nor falls."""
        return (changes - changes**2 / 2).cumsum(axis=0)

    def happens(rate, columns=products):
        return rng.random((periods, columns)) < rate * fortnights

    log = rng.uniform(0, 5.5) + np.log(fortnights) + rng.normal(0, rng.uniform(0.3, 1.2), products)
    log = log + walk(size(0.04, 0.6) * fortnights**0.5 * shocks())
    log += size(0.2, 0.7) * lingering(rng.uniform(0.3, 0.9) ** fortnights)
    log += size(0.006, 0.4) * lingering(0.97**fortnights).cumsum(axis=0) * fortnights
    log += size(0.12, 0.4) * np.sin(time * 2 * np.pi / 26 + rng.uniform(0, 7, products))
    if rng.random() < 0.5:
        log += walk(happens(rng.uniform(0, 0.03)) * rng.normal(0, 0.7, shape))
    # What all products share.
    if rng.random() < (0.6 if plain else 0.15):
        log += (time >= rng.uniform(0, time.max())) * rng.normal(0, 0.8)
    log += size(0.025, 0.6).mean() * fortnights**0.5 * shocks(1).cumsum(axis=0)
    log += size(0.07, 0.8).mean() * lingering(rng.uniform(0, 0.7), 1)
    log += size(0.004, 0.4).mean() * rng.normal() * time
    log += size(0.12, 0.5).mean() * np.sin(time * 2 * np.pi / 26 + rng.uniform(0, 7))
    # Price cuts, gaps in supply that no one recorded, and the end of a fashion.
    cuts = rng.random(shape) < size(0.1, 0.45).clip(0, 0.4)
    log += cuts * rng.gamma(2, rng.uniform(0.15, 0.5), shape).clip(0, 2.5)
    log -= 4 * (lingering(0.7**fortnights) > 1.6) * (size(1, 0.15) > 1)
    faded = happens(size(0.008, 0.5)).cumsum(axis=0) > 0
    log -= np.minimum(
        faded.cumsum(axis=0) * rng.uniform(0.3, 3, products), rng.uniform(1, 4, products)
    )

    lumps = size(0.2, 0.85, 0.8).clip(0.01, 2) ** 2 / fortnights**0.5
    basket = 1 + size(1, 0.3) + (rng.random() < 0.3) * rng.random()
    rates = np.exp(log.clip(-8, 10)) * rng.gamma(1 / lumps, lumps, shape)
    orders = rng.poisson(rates / basket)
    units = (orders + rng.poisson(orders * (basket - 1))).astype(float)
    units[lingering(0.7**fortnights) > rng.choice([1.3, 2, 9, 9])] = np.nan
    launches = rng.integers(periods, size=products) * (rng.random(products) < rng.uniform(0, 0.4))
    units[np.arange(periods)[:, None] < launches] = 0
    return units
