"""The user's groups, and samplers whose roots are spread over them."""

from functools import partial

import numpy as np

from icm_spark import limits
from icm_spark.campaign.campaign import Campaign
from icm_spark.campaign.samplers import sampler_of
from icm_spark.kernels.graph import Array
from icm_spark.network.lists import NodeList
from icm_spark.sampling import measuring
from icm_spark.sampling.sampler import Sampler


class Groups:
    def __init__(self, campaign: Campaign, listed: NodeList) -> None:
        self._campaign = campaign
        self.names, self.sizes = listed.names, np.bincount(listed.numbers)
        self.group_of = np.full(campaign.network.node_count, -1, np.int32)
        """-1 for a node that is in no group."""
        self.group_of[listed.positions] = listed.numbers

    def worth(self, weights: Array | float = 1.0) -> Array:
        """Node values under which each group as a whole is worth its weight, whatever its size."""
        whole = np.floor(limits.MAX_TOTAL_WORTH * weights).astype(np.int64)
        return np.append(np.maximum(whole // self.sizes, 1), 0)[self.group_of]

    def sampler(self, worth: Array) -> Sampler:
        """The campaign's sampler under other node values."""
        campaign = self._campaign
        conditions = campaign.terms.conditions._replace(worth=worth)
        return sampler_of(campaign.network, campaign.runner, conditions)

    def unreachable(self, allowed: Array, informed_weight: float) -> list[str]:
        """The groups that no cascade could reach, even with all the `allowed` nodes as seeds."""
        campaign, groups = self._campaign, len(self.sizes)
        accept = campaign.terms.conditions.accept
        willing = allowed & (accept > 0) if len(accept) else allowed
        reached = np.isin(np.arange(groups), self.group_of[willing])
        if not reached.all():
            share = campaign.network.storage.share
            asked = campaign.sampler.fresh(2), share(willing), share(self.group_of), groups
            task = partial(measuring.groups_possible, *asked)
            counts = campaign.runner.run("find the groups within reach", task, [()], 0).total
            reached = counts[:, int(informed_weight > 0)] > 0
        return [name for name, found in zip(self.names, reached, strict=True) if not found]
