"""Peak memory of `rsugis plan --buildings osm`, as a local server sends 400,000 invented houses or none.

    python benchmarks/building_download.py

Exits with 1 if they add 600 MB or more.
"""

import json
import re
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs

import geopandas as gpd
import numpy as np
import shapely
from porto import heading, row, run_python

ROWS, COLUMNS = 625, 640
TARGET_MB = 600
#: The side of a square town on the equator, in degrees. Overpass is asked for up to 100 km² at once.
TOWNS = {"9 km wide, in one part": 0.08, "18 km wide, in four parts": 0.16}
#: An L, in house widths.
OUTLINE = (0, 0), (1, 0), (1, 0.5), (0.5, 0.5), (0.5, 1), (0, 1), (0, 0)
HOUSE_DEGREES = 0.00008


class Overpass(BaseHTTPRequestHandler):
    """Sends the houses in a query's polygon, with the fields that `out geom;` gives."""

    def do_POST(self):
        query = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["data"][0]
        corners = np.array(re.search(r"poly:'([^']*)'", query)[1].split(), dtype=float).reshape(-1, 2)
        lon, lat = self.server.houses
        inside = np.flatnonzero(shapely.intersects_xy(shapely.Polygon(corners), lat, lon))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"version": 0.6, "elements": [')
        for batch, numbers in enumerate(np.array_split(inside, 100)):
            ways = [_house(n + 1, float(lon[n]), float(lat[n])) for n in numbers.tolist()]
            self.wfile.write((", " * bool(batch and ways) + json.dumps(ways)[1:-1]).encode())
        self.wfile.write(b"]}")

    def log_message(self, *_):
        pass


def _house(number: int, lon: float, lat: float) -> dict:
    return {
        "type": "way",
        "id": number,
        "bounds": {
            "minlat": lat,
            "minlon": lon,
            "maxlat": lat + HOUSE_DEGREES,
            "maxlon": lon + HOUSE_DEGREES,
        },
        "nodes": [10 * number + corner % 6 for corner in range(7)],
        "geometry": [{"lat": lat + y * HOUSE_DEGREES, "lon": lon + x * HOUSE_DEGREES} for x, y in OUTLINE],
        "tags": {"building": "house", "building:levels": "2", "addr:housenumber": str(number % 300)},
    }


def _write_roads(path: Path, side: float) -> None:
    steps = np.linspace(0, side, 6)
    lines = [shapely.LineString([(across, along) for along in steps]) for across in steps]
    lines += [shapely.LineString([(along, across) for along in steps]) for across in steps]
    gpd.GeoDataFrame({"highway": "residential"}, range(len(lines)), geometry=lines, crs=4326).to_file(path)


def _plan(server: ThreadingHTTPServer, folder: Path, houses: np.ndarray) -> tuple[int, float, float]:
    """Plan with an empty cache. Return the buildings in the plan, the seconds, and the peak memory in MB."""
    server.houses = houses
    own = Path(tempfile.mkdtemp(dir=folder))
    seconds, peak_gb = run_python(
        *("-m", "rsugis", "plan", "--roads", folder / "roads.geojson", "--budget", "50k"),
        *("--buildings", "osm", "--out", own / "plan"),
        RSUGIS_OVERPASS_URL=f"http://127.0.0.1:{server.server_port}",
        RSUGIS_CACHE=str(own / "cache"),
        no_proxy="127.0.0.1",
    )
    summary = json.loads((own / "plan" / "summary.json").read_text("utf-8"))
    return summary["radio"]["buildings"], seconds, 1000 * peak_gb


def main() -> int:
    heading(
        "A plan with downloaded buildings", "town", "buildings", "seconds", "MB", "MB more than with none"
    )
    is_met = True
    with ThreadingHTTPServer(("127.0.0.1", 0), Overpass) as server, tempfile.TemporaryDirectory() as scratch:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        folder = Path(scratch)
        # Compiling takes memory of its own, so a small town does it first.
        _write_roads(folder / "roads.geojson", 0.01)
        _plan(server, folder, np.tile(np.linspace(0.0001, 0.009, 100), (2, 1)))
        for name, side in TOWNS.items():
            _write_roads(folder / "roads.geojson", side)
            houses = (np.indices((COLUMNS, ROWS)).reshape(2, -1) + 0.2) * side / [[COLUMNS], [ROWS]]
            _, _, without_mb = _plan(server, folder, houses[:, :0])
            buildings, seconds, with_mb = _plan(server, folder, houses)
            row(name, f"{buildings:,}", f"{seconds:.0f}", f"{with_mb:.0f}", f"{with_mb - without_mb:.0f}")
            is_met &= buildings == ROWS * COLUMNS and with_mb - without_mb < TARGET_MB
        server.shutdown()
    return not is_met


if __name__ == "__main__":
    sys.exit(main())
