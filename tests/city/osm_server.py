"""A loopback server that answers as Nominatim and Overpass do."""

import json
import math
import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import shapely

DUPLICATE_PAGE = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<html><body><p><strong>Error</strong>: runtime error: open64: '
    b"0 Success /osm3s_osm_base Dispatcher_Client::request_read_and_idx::duplicate_query </p></body></html>"
)
OUT_OF_MEMORY = "runtime error: Query run out of memory using about 2048 MB of RAM."


class Clock:
    """Stands in for the `time` module, so that a wait takes none."""

    def __init__(self):
        self.now, self.waits = 0.0, []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.waits += [seconds] if seconds else []


def match(name, shape, tag="boundary=administrative", importance=0.5):
    """One result of a search, in Nominatim's `json` format."""
    key, value = tag.split("=")
    return {
        "display_name": name,
        "class": key,
        "type": value,
        "importance": importance,
        "boundingbox": [str(shape.bounds[side]) for side in (1, 3, 0, 2)],
        "lon": str(shape.centroid.x),
        "lat": str(shape.centroid.y),
        "geojson": shape.__geo_interface__,
    }


def selected(query, kind, elements):
    """The elements whose tags pass the filters of the query's statements for their kind."""
    statements = re.findall(rf"{kind}((?:\[[^]]*\])+)\(poly", query)
    return [
        element
        for filters in (re.findall(r'\["(\w+)"(?:[~=]"([^"]*)")?\]', each) for each in statements)
        for element in elements.values()
        if all(key in element["tags"] and re.search(form, element["tags"][key]) for key, form in filters)
    ]


class OsmServer(ThreadingHTTPServer):
    """Serves `elements` (Overpass JSON) and `places` (name -> a shapely geometry, or a list of matches).

    It enforces the operators' rules. It refuses a client that does not name itself, blocks one that comes
    back within 30 s of a 429, and refuses a fourth identical query within 180 s.

    `faults` is a queue of replies to send in place of the next ones: (status, body, headers), a function that
    is given the request's handler, or None for the real reply. `requests` lists the paths asked for.
    A query whose polygon is larger than `most_square_degrees` runs out of memory after its first element.
    """

    def __init__(self, elements, places):
        super().__init__(("127.0.0.1", 0), Handler)
        self.elements, self.places, self.faults, self.requests = elements, places, [], []
        self.clock, self.queries, self.limited_at, self.broken_rules = Clock(), [], -math.inf, []
        self.most_square_degrees = math.inf
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.environment = {
            "RSUGIS_NOMINATIM_URL": self.url,
            "RSUGIS_OVERPASS_URL": f"{self.url}/api",
            "no_proxy": "127.0.0.1",
        }

    def refusal(self, user_agent, query):
        """Return the reply to a request that breaks a rule, or None."""
        now = self.clock.now
        repeats = sum(query == earlier and now - then <= 180 for then, earlier in self.queries)
        self.queries += [(now, query)] if query else []
        if not user_agent.startswith("rsugis/"):
            self.broken_rules.append("no name")
            return 406, b"Not Acceptable"
        if now - self.limited_at < 30 or "came back too soon" in self.broken_rules:
            self.broken_rules.append("came back too soon")
            return 403, b"Forbidden"
        if repeats >= 3:
            self.broken_rules.append("repeated a query")
            return 200, DUPLICATE_PAGE
        return None

    def search(self, name):
        found = self.places.get(name, [])
        return found if isinstance(found, list) else [match(f"{name}, Norte, Portugal", found)]

    def interpret(self, query):
        """Answer a query for roads or for buildings, with what meets its polygon."""
        numbers = [float(number) for number in re.search(r"poly:'([^']*)'", query)[1].split()]
        polygon = shapely.Polygon(zip(numbers[1::2], numbers[::2], strict=True))
        if polygon.area > self.most_square_degrees:
            return {"elements": self.elements[:1], "remark": OUT_OF_MEMORY}
        nodes, ways, relations = (
            {element["id"]: element for element in self.elements if element["type"] == kind}
            for kind in ("node", "way", "relation")
        )

        def points(way):
            return [{"lon": nodes[node]["lon"], "lat": nodes[node]["lat"]} for node in way["nodes"]]

        def meets(way):
            return polygon.intersects(shapely.LineString([(p["lon"], p["lat"]) for p in points(way)]))

        found = list(filter(meets, selected(query, "way", ways)))
        if query.endswith("out geom;"):
            found = [way | {"geometry": points(way)} for way in found]
            for relation in selected(query, "relation", relations):
                if any(meets(ways[member["ref"]]) for member in relation["members"]):
                    members = [way | {"geometry": points(ways[way["ref"]])} for way in relation["members"]]
                    found.append(relation | {"members": members})
            return {"version": 0.6, "elements": found}
        used = {node for way in found for node in way["nodes"]}
        places = selected(query, "node", nodes)
        used |= {node["id"] for node in places if shapely.intersects_xy(polygon, node["lon"], node["lat"])}
        return {"version": 0.6, "elements": [nodes[node] for node in sorted(used)] + found}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(lambda: self.server.search(parse_qs(urlsplit(self.path).query)["q"][0]))

    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.answer(lambda: self.server.interpret(form["data"][0]), form["data"][0])

    def answer(self, content, query=None):
        server = self.server
        server.requests.append(urlsplit(self.path).path)
        reply = server.refusal(self.headers.get("User-Agent", ""), query)
        reply = reply or (server.faults and server.faults.pop(0)) or (200, content())
        with suppress(ConnectionError):
            if callable(reply):
                reply(self)
            else:
                self.send(*reply)

    def send(self, status, body, headers=None, length=None):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        if status == 429:
            self.server.limited_at = self.server.clock.now
        self.send_response(status)
        for name, value in {"Content-Length": length or len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serve_osm(monkeypatch, elements, places=None):
    """Run a server, point this process and its children at it, and give this process its clock."""
    with OsmServer(elements, places or {}) as server:
        for variable, value in server.environment.items():
            monkeypatch.setenv(variable, value)
        monkeypatch.setattr("rsugis.city.read.online.time", server.clock)
        monkeypatch.setattr("osmnx._nominatim.time", server.clock)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
