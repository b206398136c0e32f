"""The consoles' assignor, beside an earlier release's."""

from types import SimpleNamespace

from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from firmup_console.desk.io.assignor import KeepingAssignor
from firmup_domain.log.topics import DESK


def test_it_shares_one_protocol_with_an_earlier_release_whose_consoles_make_no_claim():
    ours, theirs = KeepingAssignor(), RoundRobinPartitionAssignor
    cluster = SimpleNamespace(partitions_for_topic=lambda topic: {0, 1})
    members = {"new": ours.metadata([DESK]), "old": theirs.metadata([DESK])}
    assert ours.name == theirs.name
    for leader in (ours, theirs):
        shares = leader.assign(cluster, members)
        assert [[place.partition for place in shares[each].partitions()] for each in members] == [[0], [1]]
