"""A database that stands in for a bank's warehouse, and what stands between it and pdwatch."""

import json
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import sqlalchemy as sa

QUERY = "select * from loans where period between :start and :end"
READY = "select count(*) from loads where period = :end"


def scored_applications():
    """Simulated: 200 a month from 2010-01 to 2012-03, with right PDs."""
    random, periods = np.random.default_rng(1), pd.period_range("2010-01", "2012-03", freq="M").astype(str)
    pds = random.beta(1, 12, 200 * len(periods)).round(4)
    flags = (random.random(len(pds)) < pds).astype(int)
    ids = [f"{each:06d}" for each in range(len(pds))]
    return pd.DataFrame({"obligor": ids, "period": periods.repeat(200), "pd": pds, "default_12m": flags})


class Warehouse:
    def __init__(self, url):
        self.url = url
        driver = sa.make_url(url.replace("postgresql:", "postgresql+psycopg:"))
        self.engine = sa.create_engine(driver, poolclass=sa.NullPool)
        self.sql("create table loads (period date)")

    def sql(self, *statements):
        """The rows of the last."""
        with self.engine.begin() as connection:
            results = [connection.exec_driver_sql(each.replace("%", "%%")) for each in statements]
            return results[-1].all() if results[-1].returns_rows else None

    def load(self, frame, table="loans", done=False):
        """A month is dated by its last day. With `done`, the table `loads` lists it."""
        if "period" in frame:
            frame = frame.assign(period=pd.PeriodIndex(frame["period"], freq="M").end_time.date)
        frame.to_sql(table, self.engine, index=False, if_exists="append")
        if done:
            frame[["period"]].drop_duplicates().to_sql("loads", self.engine, index=False, if_exists="append")

    def source(self, **changes):
        return {"url": self.url, "query": QUERY, **changes}


class Relay:
    """The network before a PostgreSQL server. It can go down, and `fail` after `most` bytes of an answer."""

    def __init__(self, url):
        self._target, self.most, self.fail = sa.make_url(url), None, "cut"
        self._port, self._sockets = 0, []

    def __enter__(self):
        self.start()
        self.url = self._target.set(host="127.0.0.1", port=self._port).render_as_string(hide_password=False)
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        listener = socket.create_server(("127.0.0.1", self._port))
        self._port, self._sockets = listener.getsockname()[1], [listener]
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def stop(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                near, far = (
                    listener.accept()[0],
                    socket.create_connection((self._target.host, self._target.port)),
                )
                self._sockets += [near, far]
                for ends in ((near, far, None), (far, near, self.most)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink, left):
        with suppress(OSError):
            while (data := source.recv(4096)) and (left is None or (left := left - len(data)) > 0):
                sink.sendall(data)
            if not data or self.fail == "cut":
                sink.shutdown(socket.SHUT_RDWR)


class Channel:
    """A webhook's receiver. It gives its `answers` in turn (status, headers and body), and then 200."""

    SECRET = "/services/T0001/B0002/Zq8xW3secretPart"

    def __init__(self):
        self.offered, self.posts, self.answers = [], [], []
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(length := int(self.headers["Content-Length"]))
                if len(body) < length:  # the sender was killed
                    return
                assert (self.path, self.headers["Content-Type"]) == (outer.SECRET, "application/json")
                outer.offered.append(body)
                if not outer.answers:
                    outer.posts.append(json.loads(body))
                status, headers, words = outer.answers.pop(0) if outer.answers else (200, {}, "ok")
                with suppress(OSError):
                    self.send_response(status)
                    for name, value in headers.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(words.encode())

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}{self.SECRET}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
