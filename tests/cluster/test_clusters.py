"""The embedded cluster, and a scheduler that the user already has."""

from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import SMALL, assert_same_paths, small, started, wait_for, words

import rtm
from rtm.analysis import streaming
from rtm.faults import BadInput
from rtm.store import chunks
from rtm.sweep import driver, pool


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_embedded_cluster_has_no_port_that_takes_work():
    from urllib.error import HTTPError
    from urllib.request import ProxyHandler, build_opener

    with started("run", "study=paper", "reference.n=2^24", "out=s.zarr") as run:
        try:
            wait_for(Path("s.zarr/zarr.json").exists)
            listening = [c.laddr for c in psutil.Process(run.pid).net_connections() if c.status == psutil.CONN_LISTEN]
            assert {address.ip for address in listening} == {"127.0.0.1"}
            for address in listening:  # each is Dask's HTTP server, with nothing to serve
                with pytest.raises(HTTPError, match="404"):
                    build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{address.port}/info/main/workers.html")
        finally:
            run.kill()


def test_a_client_and_an_address_give_the_local_result(client, cli):
    local = small("local", batch=3)
    assert_same_paths(small("by client", client=client), local)
    address = f"cluster.address={client.scheduler.address}"
    assert cli("run", *words(SMALL), "cluster=existing", address, "out=by address", "report=false").status == 0
    assert_same_paths("by address", local)
    assert client.status == "running"
    wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_workers_with_another_rtm_are_refused_before_any_work(client, monkeypatch):
    monkeypatch.setattr("rtm.cluster.workers.code_version", lambda: "another")
    with pytest.raises(BadInput, match="different copy of rtm"):
        small(client=client)
    assert not list(Path().iterdir())


def test_workers_that_cannot_see_the_store_are_refused(client):
    with pytest.raises(BadInput, match="cannot see"):
        small(f"/proc/self/cwd/{'private'}", client=client)  # a path that means something else in each process
    assert not list(Path().iterdir())


def test_tasks_are_submitted_in_a_bounded_window(client, monkeypatch):
    held, submit = [], client.map

    def watched(function, tasks, **options):
        held.extend([len(client.futures) + len(tasks)] * len(tasks))
        return submit(function, tasks, **options)

    monkeypatch.setattr(client, "map", watched)
    small(client=client, paths=200, batch=1, n=4)
    assert len(held) == 200 + 1 and max(held) <= 2 * 2 * pool.WINDOW_PER_THREAD


@pytest.fixture
def read_here(monkeypatch):
    """The chunks of the schemes' paths that this process reads."""
    files, read = [], chunks.read

    def noted(file, *rest):
        files.extend([file] * (file.parent.name == "solution"))
        return read(file, *rest)

    monkeypatch.setattr(chunks, "read", noted)
    monkeypatch.setattr(streaming, "BATCH_BYTES", 2**15)
    return files


@pytest.mark.slow
def test_workers_analyse_to_the_same_bits_and_the_driver_reads_no_path(client, read_here, caplog):
    ds = small(paths=3000, seeds=[0, 1], batch=256)
    read_here.clear()  # the run's own workers are threads of this process, and the audit ranks the paths
    selection = ds.sel(n=[8], seed=[1])
    there = rtm.rates(ds, client=client), rtm.errors(selection, 3, by="state", client=client)
    weak = rtm.analyse(ds, weak="X^2", client=client).weak_errors
    assert not read_here and "could not finish" not in caplog.text
    xr.testing.assert_identical(there[0], rtm.rates(ds))
    xr.testing.assert_identical(there[1], rtm.errors(selection, 3, by="state"))
    assert weak.equals(rtm.analyse(ds, weak="X^2").weak_errors) and read_here
    wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_a_run_on_a_cluster_is_analysed_there_if_its_workers_have_room(client, cli, read_here, monkeypatch):
    run = "run", *words(SMALL), "cluster=existing", f"cluster.address={client.scheduler.address}", "report=false"
    there = cli(*run, "out=a")
    assert there.status == 0 and not read_here
    monkeypatch.setattr(driver, "memory_of_thread", lambda site: 100)
    assert cli(*run, "out=b").out.split("To try")[0] == there.out.split("To try")[0] and read_here


def test_what_workers_cannot_analyse_is_done_here_and_damage_is_still_an_error(client, monkeypatch, caplog):
    ds = small(paths=300)
    expected = rtm.rates(ds)
    with monkeypatch.context() as patch:
        for module in "streaming", "spans":
            patch.setattr(f"rtm.analysis.{module}.code_version", lambda: "another")
        xr.testing.assert_identical(rtm.rates(ds, client=client), expected)
    assert "could not finish the analysis (it runs a different copy of rtm)" in caplog.text
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **loopback) as cluster, Client(cluster, set_as_default=False) as empty:
        xr.testing.assert_identical(rtm.rates(ds, client=empty), expected)
    with pytest.raises(BadInput, match="must be an open"):
        rtm.rates(ds, client=empty)
    next(Path("s.zarr/solution").glob("c.*")).write_bytes(b"")
    with pytest.raises(chunks.Damage, match="empty"):
        rtm.rates(ds, client=client)


def test_a_dataset_that_is_persisted_on_the_workers_is_analysed(client):
    ds = small(paths=300)
    persisted = ds.persist(scheduler=client)
    for select in (lambda d: d), (lambda d: d.sel(n=[8])):
        np.testing.assert_array_equal(rtm.errors(select(persisted)).error, rtm.errors(select(ds)).error)
