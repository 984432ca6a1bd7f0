"""Representative days, which stand in for all of the data when batteries are sized."""

import numpy as np

from peerwatt.community.model import Community
from peerwatt.errors import InputError


def representative_days(community: Community, count: int) -> list[tuple[slice, float]]:
    """Cut the whole days into `count` seasons, and give each one's most typical day with its share of all days.

    That is the day whose load, generation and mean price are nearest to the season's means.
    """
    timeline = community.timeline
    days = [span for span in timeline.days.values() if (span.stop - span.start) * timeline.step_hours >= 23]
    if count < 1:
        raise InputError("choose at least one representative day")
    if not days:
        raise InputError(f"{community.source}: sizing needs at least one whole day of data, from midnight to midnight")
    price = np.mean([tariff.import_price for tariff in community.tariffs.values()], axis=0)
    series = np.array([community.load_kw.sum(axis=0), community.generation_kw.sum(axis=0), price])
    features = np.array([series[:, span].mean(axis=1) for span in days])
    features /= np.maximum(features.std(axis=0), 1e-9)
    return [
        (
            days[season[((features[season] - features[season].mean(axis=0)) ** 2).sum(axis=1).argmin()]],
            len(season) / len(days),
        )
        for season in np.array_split(np.arange(len(days)), min(count, len(days)))
    ]
