"""A loopback server that stands in for NOAA, and generated GHCN files for it to serve."""

import gzip
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd

DAYS = pd.date_range("2011-12-25", "2012-01-08")
IDS = [f"USC000000{n:02}" for n in range(12)]
_RNG = np.random.default_rng(5)
LON, LAT, ELEVATION = (
    _RNG.uniform(low, high, 12).round(1) for low, high in ((-105, -95), (35, 42), (0, 2000))
)
TENTHS = (
    100
    - ELEVATION / 15
    + 60 * np.sin(LON / 3 + np.arange(15)[:, None] / 2)
    + _RNG.normal(0, 8, (15, 12))
).astype(int)


def station_list():
    rows = zip(IDS, LAT, LON, ELEVATION, strict=True)
    return "".join(
        f"{i} {lat:8.4f} {lon:9.4f} {height:6.1f} KS PLACE {i[-2:]}\n"
        for i, lat, lon, height in rows
    )


def by_year(year):
    return "".join(
        f"{station},{day:%Y%m%d},{element},{value - drop},,,7,0700\n"
        for day, row in zip(DAYS, TENTHS, strict=True)
        for station, value in zip(IDS, row, strict=True)
        for element, drop in (("TMAX", 0), ("TMIN", 90))
        if day.year == year
    )


def noaa_files():
    years = {
        f"/by_year/{year}.csv.gz": gzip.compress(by_year(year).encode()) for year in (2011, 2012)
    }
    return years | {"/ghcnd-stations.txt": station_list().encode()}


def download_study(url, cache):
    data = {
        "source": "ghcn",
        "start": "2011-12-25",
        "end": "2012-01-08",
        "download": {"base_url": url, "cache": str(cache)},
    }
    return {
        "name": "fetched",
        "data": data,
        "mesh": {"nodes": 40},
        "model": {"covariates": ["elevation"]},
    }


@contextmanager
def serving(files):
    """Yields the base URL and the paths asked for. A list gives successive answers: bytes,
    a status code, {a status code: headers}, or (bytes, the length to claim)."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            answer = files.get(self.path, 404)
            if isinstance(answer, list):
                answer = answer[min(asked.count(self.path), len(answer)) - 1]
            if isinstance(answer, int):
                self.send_error(answer)
                return
            if isinstance(answer, dict):
                [(status, headers)] = answer.items()
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                return
            body, length = answer if isinstance(answer, tuple) else (answer, len(answer))
            self.send_response(200)
            self.send_header("Content-Length", length)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()
