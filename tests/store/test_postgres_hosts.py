"""A PostgreSQL URL that names several servers."""

import pytest

from orchestrator.store import open_journal
from orchestrator.store.database import StoreLostError, StoreReadOnlyError
from tests.support.postgres import PASSWORD
from tests.support.processes import free_port


def test_each_hosts_error_is_shown(postgres):
    closed = free_port()
    url = f"postgresql://sfcd:wr0ng@127.0.0.1:{postgres.port},127.0.0.1:{closed}/postgres"
    with pytest.raises(StoreLostError) as failure, open_journal(url, "sfc"):
        pass
    causes = rf"{postgres.port}: .*password authentication failed.*; .*{closed}: .*refused"
    failure.match(causes)
    assert "wr0ng" not in str(failure.value)


@pytest.mark.parametrize("order", [1, -1])
def test_a_replica_beside_a_dead_primary_is_waited_for(postgres, order):
    hosts = ",".join([f"127.0.0.1:{postgres.port}", f"127.0.0.1:{free_port()}"][::order])
    read_only = "options=-cdefault_transaction_read_only%3Don"
    url = f"postgresql://sfcd:{PASSWORD}@{hosts}/postgres?{read_only}"
    with pytest.raises(StoreReadOnlyError, match="refused"), open_journal(url, "sfc"):
        pass


@pytest.mark.parametrize(
    "hosts",
    [
        "[::1]:{closed},{real}",
        "[::1]:{closed},[::1]:{closed},{real}",
        "{real},[::1]:{closed},[::1]:{closed}",
    ],
)
def test_ipv6_hosts_may_stand_in_the_list(postgres, hosts):
    hosts = hosts.format(closed=free_port(), real=f"127.0.0.1:{postgres.port}")
    with open_journal(f"postgresql://sfcd:{PASSWORD}@{hosts}/postgres", "sfc") as journal:
        assert journal.db.name == f"postgresql://{hosts}/postgres (sfcd_sfc)"
