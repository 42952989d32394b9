"""Downloads, against a loopback server."""

import hashlib

import pytest
from server import noaa_files, serving

from parsinv import InputError
from parsinv.data.ghcn import download
from parsinv.study.sources import Download

YEAR, LIST = "/by_year/2012.csv.gz", "/ghcnd-stations.txt"
GOOD = noaa_files()
PAGE = b"<html><body>Service unavailable</body></html>\n"


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    slept = []
    monkeypatch.setattr(download, "sleep", slept.append)
    return slept


def fetch(url, cache, name="2012.csv.gz"):
    return download.fetch(name, Download(base_url=url, cache=cache), ["2011.csv.gz", name])


def test_retries_with_back_off_and_then_uses_the_cache(tmp_path, pauses):
    with serving({YEAR: [503, (GOOD[YEAR][:50], len(GOOD[YEAR])), GOOD[YEAR]]}) as (url, asked):
        assert fetch(url, tmp_path).read_bytes() == GOOD[YEAR]
        fetch(url, tmp_path)
    assert len(asked) == 3
    assert pauses[0] < pauses[1] < pauses[2]
    assert (tmp_path / "2012.csv.gz.sha256").read_text().split()[0] == hashlib.sha256(
        GOOD[YEAR]
    ).hexdigest()


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("30", 30),
        ("86400", 120),
        ("Sun, 09 Sep 2001 01:47:25 GMT", 45),
        ("Sun Sep  9 01:47:25 2001", 45),
        ("Sun, 09 Sep 2001 01:00:00 GMT", 1),
        ("soon", 1),
        ("-5", 1),
    ],
)
def test_retry_after_is_honoured_up_to_a_cap(tmp_path, pauses, monkeypatch, header, seconds):
    monkeypatch.setattr(download, "time", lambda: 1e9)  # 01:46:40 on that day
    with serving({YEAR: [{429: {"Retry-After": header}}, 503, GOOD[YEAR]]}) as (url, _):
        assert fetch(url, tmp_path).read_bytes() == GOOD[YEAR]
    assert pauses == [0, seconds, 4]


def test_the_second_mirror(tmp_path, monkeypatch):
    with serving({"/b/csv.gz" + YEAR: GOOD[YEAR]}) as (url, asked):
        monkeypatch.setattr(
            download, "_MIRRORS", [(f"{url}/a/", "by_year/"), (f"{url}/b/", "csv.gz/by_year/")]
        )
        assert fetch(None, tmp_path).read_bytes() == GOOD[YEAR]
    assert asked == ["/a" + YEAR, "/b/csv.gz" + YEAR]


@pytest.mark.parametrize(
    ("path", "answer"),
    [
        (YEAR, PAGE),
        (YEAR, GOOD[YEAR][:-9]),
        (YEAR, b""),
        (YEAR, 404),
        (LIST, PAGE),
        (LIST, GOOD[LIST][:-30]),
        (LIST, b""),
    ],
    ids=range(7),
)
def test_a_bad_answer_never_enters_the_cache(tmp_path, path, answer):
    with serving({path: answer}) as (url, _), pytest.raises(InputError, match="could not download"):
        fetch(url, tmp_path, path.rsplit("/", 1)[1])
    assert not list(tmp_path.iterdir())


def test_without_a_network_it_says_what_to_fetch(tmp_path):
    with serving({}) as (url, _):
        pass
    with pytest.raises(InputError) as caught:
        fetch(url, tmp_path)
    for text in (f"put them in {tmp_path}", f"{url}/by_year/2011.csv.gz", url + YEAR):
        assert text in str(caught.value)
