"""What a summary says beyond the estimate: how soon, in which groups, and thanks to whom."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from icm_spark import limits
from icm_spark.algorithms.estimation import FORWARD, Measured
from icm_spark.campaign.campaign import Campaign
from icm_spark.campaign.defaults import LARGE
from icm_spark.campaign.groups import Groups
from icm_spark.estimates import Moments
from icm_spark.kernels.bits import LANES
from icm_spark.sampling.cascades import Breakdown
from icm_spark.sampling.sampler import Sampler

_TIMELINE_SAMPLES = 1024
_TIMELINE_PART = 10
"""On a large graph the timeline takes one in so many samples, for an error of about 1%."""
_TIMELINE_SETS = 4096
_GROUP_SETS = 1 << 18, 1 << 22

Records = list[dict[str, Any]]


class Details:
    """For seeds by internal id, which the campaign has just measured."""

    def __init__(self, campaign: Campaign, ids: Sequence[Any], measured: Measured) -> None:
        self._campaign, self._measured, self._kind = campaign, measured, measured.method
        self._seeds = campaign.terms.given_positions, campaign.network.positions(ids)
        self._last = measured.curve[-1]
        self._work_cap = campaign.aim.work_cap(campaign.network.edge_count)

    def timeline(self, informed_weight: float) -> Records:
        """The estimate by each step. A chart needs only a part of the samples."""
        campaign, samples = self._campaign, self._last.samples
        part = self._last.estimate(1).samples // _TIMELINE_PART // LANES * LANES
        if self._kind == "reverse":
            samples = min(samples, max(part, _TIMELINE_SETS))
        elif self._measured.work is None and campaign.network.edge_count <= LARGE:
            samples = min(samples, _TIMELINE_SAMPLES)
        else:
            samples = min(samples, max(part // 4 // LANES, 1) * LANES)
        deadline = campaign.options.deadline
        last = limits.LAST_STEP if deadline is None else min(deadline, limits.LAST_STEP)
        with campaign.record.phase("timeline"):
            steps = self._breakdown(campaign.sampler, samples).timeline(last)
        return [{"step": t, **asdict(by.estimate(informed_weight))} for t, by in enumerate(steps)]

    def credit(self, informed_weight: float) -> Records:
        """Each seed's `alone` and `loss`, with their standard errors."""
        samples = self._last.samples if informed_weight else self._last.estimate(0).samples
        if self._kind == "forward" and self._measured.work:  # each seed's cascade is run twice
            samples = self._affordable(self._measured.work * (1 + len(self._seeds[1])))
        with self._campaign.record.phase("explain"):
            breakdown = self._breakdown(self._campaign.sampler, samples)
            found = np.hstack(breakdown.credit(informed_weight, self._work_cap))
        names = "alone", "loss", "alone_stderr", "loss_stderr"
        return [dict(zip(names, row, strict=True)) for row in found.tolist()]

    def _affordable(self, work: float) -> int:
        """The estimate's forward samples, or as many as the cap allows at this `work` for each."""
        return min(self._last.samples, max(int(self._work_cap / work) // LANES * LANES, FORWARD[0]))

    def _breakdown(self, sampler: Sampler, samples: int) -> Breakdown:
        return Breakdown(
            sampler, *self._seeds, samples, self._kind, self._last.spans, self._measured.work
        )

    def groups(self) -> Records | None:
        """Shares of each group's members, whatever their values. The least reached come first."""
        if not (groups := self._groups):
            return None
        theirs = groups.group_of[[*self._seeds[0], *self._seeds[1]]]
        seeds = np.bincount(theirs[theirs >= 0], minlength=len(groups.sizes)).tolist()
        rows = map(_group_row, groups.names, groups.sizes.tolist(), seeds, self.by_group)
        return sorted(
            rows, key=lambda row: (row["reached_share"], row["active_share"], row["group"])
        )

    @cached_property
    def _groups(self) -> Groups | None:
        listed = self._campaign.terms.listed("groups")
        return Groups(self._campaign, listed) if listed else None

    @cached_property
    def by_group(self) -> list[Moments]:
        """The cascade among each group's members."""
        campaign, groups, work = self._campaign, self._groups, self._measured.work
        assert groups
        sampler, samples, sizes = campaign.sampler, self._last.samples, groups.sizes.tolist()
        if self._kind == "reverse":  # every group gets as many roots, however small it is
            sampler = groups.sampler(groups.worth())
            samples = int(np.clip(limits.SETS_FOR_A_GROUP * len(sizes), *_GROUP_SETS))
            samples = min(samples, max(int(self._work_cap / (work or 1)), 256 * len(sizes)))
        elif work:
            samples = self._affordable(work + len(sizes))
        with campaign.record.phase("groups"):
            # With node values the spans may be 0 although the cascade is random.
            valued = work is not None and len(campaign.terms.conditions.worth) > 0
            return self._breakdown(sampler, samples).groups(
                campaign.network.storage.share(groups.group_of),
                sizes,
                random=any(self._last.spans) or valued,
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
