"""A small cloudy sea as a Dataset, and the ways in which files store it."""

import numpy as np
import xarray
from samples import picture

SEA = np.stack([15 + 5 * picture() + day / 3 for day in range(5)])
LAND = np.pad(np.ones((6, 48), bool), ((0, 34), (0, 0)))
CLOUD = np.zeros(SEA.shape, bool)
CLOUD[1, 12:30, 10:30] = CLOUD[3, 20:36, 25:45] = True
PACKING = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 15.0, "_FillValue": -32768}


def dataset():
    dates = xarray.date_range("2001-02-28", periods=5, calendar="360_day", use_cftime=True)
    sides = ("time", "lat", "lon")
    variables = {
        "sst": (sides, np.where(CLOUD | LAND, np.nan, SEA), {"units": "degC"}),
        "wind": (sides, SEA.astype("f4")),
        "quality": (sides, CLOUD.astype("i1"), {"flag_values": [0, 1]}),
        "ship": ("time", [1.0, np.nan, 3, 4, 5]),
    }
    coordinates = {"time": dates, "lat": np.arange(40.0), "lon": np.arange(48.0)}
    return xarray.Dataset(variables, coordinates, {"title": "a sea"})


WRITERS = {
    "4.nc": lambda d, n: d.to_netcdf(
        n, encoding={"sst": PACKING | {"chunksizes": (2, 20, 24), "zlib": True}}
    ),
    "3.nc": lambda d, n: d.transpose("lon", "time", "lat").to_netcdf(n, format="NETCDF3_CLASSIC"),
    "2.zarr": lambda d, n: d.to_zarr(n, zarr_format=2, encoding={"sst": PACKING}),
    "3.zarr": lambda d, n: d.to_zarr(
        n, consolidated=False, encoding={"sst": {"chunks": (2, 20, 24)}}
    ),
}
