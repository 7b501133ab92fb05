"""A store as a zip, on a web server and in S3. Both servers are the test's own, on loopback."""

import hashlib
import io
import os
import pickle
import shutil
import struct
import threading
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import xarray as xr
import zarr
from support import ROOT, assert_same_paths, scalar, small

import rtm
from rtm.store import sources

CHUNK = "solution/c.0.1.0.0.0.0"


@pytest.fixture(autouse=True)
def _nothing_else_is_contacted(monkeypatch):
    for name in [
        name for name in os.environ if name.lower().endswith("_proxy") or name.startswith(("AWS_", "FSSPEC_"))
    ]:
        monkeypatch.delenv(name)
    dummies = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}
    dummies |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_CONFIG_FILE": "none", "AWS_SHARED_CREDENTIALS_FILE": "none"}
    for name, value in dummies.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(sources, "PAUSES", (0.01,) * 3)


@pytest.fixture
def store(cli):
    small(model=scalar("I(t) - X", inputs={"I": {"time": [0, 1], "value": [0, 1]}}), batch=5)
    return Path("s.zarr")


@pytest.fixture
def web():
    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            server.asked[self.command, self.path] += 1
            if server.asked[self.command, self.path] <= server.failures:
                return self.send_error(503)
            if answer := server.answer(self.path):
                status, headers, body = answer
                self.send_response(status)
                for name, value in (headers | {"Content-Length": len(body)}).items():
                    self.send_header(name, value)
                self.end_headers()
                return io.BytesIO(body)
            return super().send_head()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=os.getcwd())) as server:
        server.asked, server.failures, server.url = Counter(), 0, f"http://127.0.0.1:{server.server_port}"
        server.answer = lambda path: None  # or a status, headers and a body
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def published(request, monkeypatch):
    """What gives the address of the store as it is now."""

    def zipped(store):
        return shutil.make_archive("made", "zip", ".", store)  # as a user would: compressed, and in its folder

    def in_s3(store):
        for file in (file for file in store.rglob("*") if file.is_file()):
            client.put_object(Bucket=bucket, Key=str(file), Body=file.read_bytes())
        return f"s3://{bucket}/{store}"

    if request.param != "s3":
        url = request.getfixturevalue("web").url
        yield {
            "zip": zipped,
            "file": lambda store: store.absolute().as_uri(),
            "http": lambda store: f"{url}/{store}",
            "http zip": lambda store: f"{url}/{Path(zipped(store)).name}?download=1",
        }[request.param]
        return
    import boto3
    from moto.server import ThreadedMotoServer

    server, bucket = ThreadedMotoServer("127.0.0.1", 0, verbose=False), hashlib.sha1(os.getcwdb()).hexdigest()
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint := "http://{}:{}".format(*server.get_host_and_port()))
    client = boto3.client("s3", endpoint_url=endpoint)
    client.create_bucket(Bucket=bucket)
    yield in_s3
    server.stop()


everywhere = pytest.mark.parametrize("published", ["zip", "file", "http", "http zip", "s3"], indirect=True)


@everywhere
@pytest.mark.slow
def test_a_report_from_anywhere_equals_the_folders(cli, store, published):
    address = published(store)
    for place, out in (store, "here"), (address, "there"):
        assert cli("report", place, "--by", "time", "--out", out).status == 0
    for file in (file for file in Path("here").iterdir() if file.suffix != ".html"):
        assert file.read_bytes() == Path("there", file.name).read_bytes(), file
    assert all(cli(command, address).status == 0 for command in ("status", "verify", "check"))
    assert_same_paths(pickle.loads(pickle.dumps(rtm.open_study(address))), store)
    status, _, err = cli("run", f"study={address}", "out=copy", "report=false")
    assert status == 0 and "chunks are taken from" in err
    assert_same_paths("copy", store)


@everywhere
@pytest.mark.parametrize("damage", ["missing", "corrupt", "of the wrong size"])
@pytest.mark.slow
def test_damage_is_an_error_and_never_nan(cli, store, published, damage):
    data = (store / CHUNK).read_bytes()
    (store / CHUNK).unlink()
    if damage != "missing":
        (store / CHUNK).write_bytes(data[:-9] if damage != "corrupt" else data[:50] + bytes([data[50] ^ 1]) + data[51:])
    address = published(store)
    status, out, err = cli("report", address)
    assert status == 1 and not out and f"{CHUNK} is {damage}" in err
    with pytest.raises(RuntimeError, match=damage):
        rtm.open_study(address).solution.load()
    assert cli("verify", address).status == 1
    assert cli("export", address, "e.zip").status == 1 and not list(Path().glob("e.zip")) + list(Path().glob(".*"))


def test_a_passing_failure_is_retried_and_a_lasting_one_is_no_missing_chunk(cli, store, web):
    expected = cli("report", store, "--json").out
    cli("export", store, "s.zip")
    web.failures = 2
    for name in "s.zarr", "s.zip":
        assert cli("report", f"{web.url}/{name}", "--json").out.replace(f"{web.url}/{name}", "s.zarr") == expected
    web.failures = 10**6
    status, _, err = cli("report", f"{web.url}/s.zarr")
    assert status == 1 and "503" in err and "missing" not in err
    web.failures = 0
    for name in "none.zarr", "none.zip":
        assert "there is no store at" in cli("report", f"{web.url}/{name}").err


def test_a_store_that_grows_on_its_server_is_followed(store, web):
    expected, served = rtm.open_study(store).load(), rtm.open_study(f"{web.url}/s.zarr")
    rtm.run(out=store, n=2)
    assert_same_paths(served, expected)


def test_export(cli, store):
    status, out, _ = cli("export", store, "a.zip")
    assert status == 0 and hashlib.sha256(Path("a.zip").read_bytes()).hexdigest() in out
    cli("export", "a.zip", "b.zip")
    assert Path("a.zip").read_bytes() == Path("b.zip").read_bytes()
    xr.testing.assert_identical(xr.open_zarr(zarr.storage.ZipStore("a.zip")), xr.open_zarr(store))
    for arguments, cause in (
        (["export", store, "a.zip"], "exists already"),
        (["export", store, "a.tar"], "does not end in .zip"),
        (["run", "out=a.zip", "n=2"], "study=a.zip out=NEW"),
        (["verify", "a.zip", "--repair"], "can only be read"),
    ):
        status, _, err = cli(*arguments)
        assert status == 2 and cause in err
    data = bytearray(Path("a.zip").read_bytes())
    data[zipfile.ZipFile("a.zip").getinfo(CHUNK).header_offset + 100] ^= 1
    Path("flipped.zip").write_bytes(data)
    Path("short.zip").write_bytes(data[:-500])
    assert f"{CHUNK} is corrupt" in cli("report", "flipped.zip").err and "cut short" in cli("report", "short.zip").err


def test_a_released_store_is_exported_whole(cli):
    released = ROOT / "tests/store/format-1.zarr"
    assert cli("export", released, "old.zip").status == 0 and cli("verify", "old.zip").status == 0
    xr.testing.assert_identical(xr.open_zarr(zarr.storage.ZipStore("old.zip")), xr.open_zarr(released))


def test_a_zip_need_not_be_named_so_and_its_signature_is_not_kept(cli, store, web):
    cli("export", store, "s.zip")
    Path("s.zip").rename("download")
    assert cli("run", f"study={web.url}/download?token=secret", "out=copy", "report=false").status == 0
    assert f"{web.url}/download" in (kept := Path("copy/zarr.json").read_text()) and "secret" not in kept


@pytest.mark.parametrize("answer", [(403, {}, b"no"), (200, {}, b"<html>Not here</html>"), (400, {}, b"")])
def test_a_link_is_tried_as_a_zip_whatever_is_said_of_a_file_under_it(cli, store, web, answer):
    cli("export", store, "s.zip")
    Path("s.zip").rename("content")
    web.answer = lambda path: answer if path.endswith("zarr.json") else None
    assert_same_paths(rtm.open_study(f"{web.url}/content"), store)
    status, _, err = cli("report", f"{web.url}/nothing")
    assert status and ("a web page" if answer[0] == 200 else str(answer[0])) in err


def test_a_signed_link_reaches_the_server_as_it_was_signed(cli, store, web):
    cli("export", store, "s.zip")
    signed = "/s.zip?credential=a%2Fb%3Ac&disposition=d%3B%20e%7E"
    answers = {"/a%20link": (302, {"Location": signed}, b""), signed: None}
    web.answer = lambda path: answers.get(path, (403, {}, b""))
    for link in signed, "/a link":
        assert_same_paths(rtm.open_study(web.url + link), store)


def test_a_server_that_asks_for_a_pause_gets_it(cli, store, web, monkeypatch):
    waits, slept = ["40", formatdate(time.time() + 100, usegmt=True), *["7"] * 5], []
    web.answer = lambda path: (429, {"Retry-After": waits.pop(0)}, b"") if waits else None
    monkeypatch.setattr(sources.time, "sleep", slept.append)
    assert rtm.open_study(f"{web.url}/s.zarr").sizes["path"] == 10
    assert slept == [40, pytest.approx(90, abs=10), *[7] * 5]
    web.answer = lambda path: (429, {"Retry-After": "86400"}, b"")
    assert "try again in 86400 s" in cli("report", f"{web.url}/s.zarr").err


def test_a_chunk_on_a_server_costs_one_request(store, web):
    served = rtm.open_study(f"{web.url}/s.zarr")
    assert not any(path.startswith("/s.zarr/solution/") for _, path in web.asked)
    web.asked.clear()
    served.solution.load()
    assert web.asked == {("GET", f"/{file}"): 1 for file in store.glob("solution/c.*")}


def test_a_protocol_that_cannot_be_read_gets_a_message(cli):
    status, _, err = cli("report", "ftp://127.0.0.1/s.zip")
    assert status == 2 and "use a path, or file, http, https or s3" in err


def test_threads_do_not_read_a_zip_at_once():
    """`zip -r` gives each file an extra field, over which some Pythons seek from wherever another thread left off."""
    with zipfile.ZipFile("a.zip", "w") as archive:
        for number in range(64):
            entry = zipfile.ZipInfo(str(number))
            entry.extra = struct.pack("<HHB", 0x5455, 1, 0)
            archive.writestr(entry, bytes([number]) * 1000)
    source, reading = sources.Zip("a.zip", "a.zip"), []
    read = source.archive.read

    def alone(name):
        reading.append(name)
        time.sleep(0.001)
        assert reading == [name]
        return read(reading.pop())

    source.archive.read = alone
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(source.read, map(str, range(64)))) == [bytes([number]) * 1000 for number in range(64)]
