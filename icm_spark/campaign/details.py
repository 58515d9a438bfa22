"""What a summary says beyond the estimate: how soon, in which groups, and thanks to whom."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from icm_spark import limits
from icm_spark.campaign.campaign import Campaign
from icm_spark.campaign.defaults import LARGE
from icm_spark.campaign.samplers import sampler_of
from icm_spark.estimates import Moments
from icm_spark.kernels.bits import LANES
from icm_spark.sampling.cascades import Breakdown

_TIMELINE_SAMPLES = 1024
_TIMELINE_PART = 40  # of a large graph's samples: its error is then about 0.6%
_SETS_FOR_A_GROUP = 10_000
_GROUP_SETS = 1 << 18, 1 << 22

Rows = list[dict[str, Any]]


class Details:
    """For seeds by internal id, which the campaign has just measured."""

    def __init__(self, campaign: Campaign, ids: Sequence[Any], measured: Moments) -> None:
        self._campaign, self._measured = campaign, measured
        self._seeds = campaign.terms.given_positions, campaign.network.positions(ids)
        self._kind = campaign.record.estimator or "forward"

    def timeline(self, informed_weight: float) -> Rows:
        """The estimate by each step. A chart needs only a part of the samples."""
        campaign, kind, samples = self._campaign, self._kind, self._measured.samples
        share = self._measured.estimate(0).active / campaign.sampler.worth
        if campaign.network.edge_count <= LARGE:
            samples = min(samples, _TIMELINE_SAMPLES)
        elif kind == "forward" and share * LANES > 1:  # even one block would cross the graph
            kind, samples = "reverse", math.ceil(min(10_000 / share, 256 * samples + 4096))
        else:
            samples = min(samples, max(samples // _TIMELINE_PART // LANES, 1) * LANES)
        deadline = campaign.options.deadline
        last = limits.LAST_STEP if deadline is None else min(deadline, limits.LAST_STEP)
        with campaign.record.phase("timeline"):
            steps = Breakdown(campaign.sampler, *self._seeds, samples, kind).timeline(last)
        return [{"step": t, **asdict(by.estimate(informed_weight))} for t, by in enumerate(steps)]

    def credit(self, informed_weight: float) -> Rows:
        """Each seed's `alone` and `loss`."""
        samples = self._campaign.sampler, *self._seeds, self._measured.samples, self._kind
        with self._campaign.record.phase("explain"):
            found = Breakdown(*samples).credit(informed_weight)
        return [{"alone": alone, "loss": loss} for alone, loss in found.tolist()]

    def groups(self) -> Rows | None:
        """Shares of each group's members, whatever their values. The least reached come first."""
        campaign, listed = self._campaign, self._campaign.terms.listed("groups")
        if listed is None:
            return None
        network, sampler, samples = campaign.network, campaign.sampler, self._measured.samples
        group_of = np.full(network.node_count, -1, np.int32)
        group_of[listed.positions] = listed.numbers
        sizes = np.bincount(listed.numbers)
        if self._kind == "reverse":  # every group gets as many roots, however small it is
            worth = np.append(np.maximum(limits.MAX_TOTAL_WORTH // sizes, 1), 0)[group_of]
            even = campaign.terms.conditions._replace(worth=worth)
            sampler = sampler_of(network, campaign.runner, even)
            samples = int(np.clip(_SETS_FOR_A_GROUP * len(sizes), *_GROUP_SETS))
        with campaign.record.phase("groups"):
            breakdown = Breakdown(sampler, *self._seeds, samples, self._kind)
            found = breakdown.groups(network.storage.share(group_of), sizes.tolist())
        theirs = group_of[[*self._seeds[0], *self._seeds[1]]]
        seeds = np.bincount(theirs[theirs >= 0], minlength=len(sizes)).tolist()
        rows = map(_group_row, listed.names, sizes.tolist(), seeds, found)
        return sorted(
            rows, key=lambda row: (row["reached_share"], row["active_share"], row["group"])
        )


def _group_row(name: str, size: int, seeds: int, moments: Moments) -> dict[str, Any]:
    found = moments.estimate(1)
    return {
        "group": name,
        "size": size,
        "seeds": seeds,
        "active_share": found.active / size,
        "active_stderr": found.active_stderr / size,
        "informed_share": found.informed / size,
        "informed_stderr": found.informed_stderr / size,
        "reached_share": found.coverage / size,
        "reached_stderr": found.stderr / size,
    }
