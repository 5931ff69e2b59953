"""GeoJSON features as masks of rasters."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from annotated import (
    BOX,
    HEIGHT,
    WIDTH,
    X,
    Y,
    marked,
    run_batch,
    write,
)
from rasterio.warp import transform

from cure_torch._core.box import Box

pytestmark = pytest.mark.usefixtures("cure")  # It changes to a scratch folder.


def save_map(name, left=500_000):
    Path(name).parent.mkdir(exist_ok=True)
    affine = rasterio.Affine(10, 0, left, 0, -10, 4_000_000)
    form = {"width": WIDTH, "height": HEIGHT, "count": 1, "dtype": "float32"}
    with rasterio.open(name, "w", crs="EPSG:32633", transform=affine, **form) as file:
        file.write(np.sin(X * Y)[None].astype("f4"))


def feature(*rings, degrees=True, kind="Polygon", **properties):
    def on_map(ring):
        x, y = (np.array(ring) * (10, -10) + (500_000, 4_000_000)).T
        return np.transpose(transform(32633, 4326, x, y) if degrees else (x, y)).tolist()

    rings = [on_map(ring) for ring in rings]
    geometry = {"type": kind, "coordinates": rings if kind == "Polygon" else rings[0]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def square(left, top, right, bottom):
    return [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]


@pytest.mark.parametrize("crs", ["degrees", "stated", "the raster's"])
def test_geojson_is_brought_to_the_rasters_grid(crs):
    save_map("a.tif")
    degrees = crs == "degrees"
    features = [
        feature(square(10, 4, 30, 12), square(12, 6, 14, 8), degrees=degrees, label="pit"),
        feature([[0.5, 38.5], [9.5, 38.5]], kind="LineString", degrees=degrees, label="road"),
    ]
    document = {"type": "FeatureCollection", "features": features}
    if crs == "stated":
        document["crs"] = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}
    write("all.geojson", document)
    expected = BOX.copy()
    expected[6:8, 12:14] = False
    np.testing.assert_array_equal(marked("all.geojson", "pit", image="a.tif"), expected)
    assert Box.around(marked("all.geojson", "road", image="a.tif")) == Box.of(38, 0, 1, 10)
    with pytest.raises(ValueError, match=r"a\.png is not georeferenced"):
        marked("all.geojson")


@pytest.mark.slow
def test_a_feature_redoes_only_the_raster_that_it_falls_on(cure):
    save_map("in/west.tif")
    save_map("in/east.tif", left=500_600)
    far = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [-165, 0]}}
    features = [feature(square(10, 4, 14, 8)), far]
    write("all.geojson", {"features": features})
    summary, _ = run_batch(cure, "all.geojson")
    assert (summary["done"], summary["unannotated"]) == (1, 1)
    assert summary["unpaired"] == [f"features[1] of {Path('all.geojson').resolve()}"]
    write("all.geojson", {"features": [*features, feature(square(70, 4, 74, 8))]})
    summary, _ = run_batch(cure, "all.geojson")
    assert (summary["done"], summary["skipped"]) == (1, 1)
