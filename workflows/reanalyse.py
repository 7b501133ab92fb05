"""Reanalyse a finished store, with nothing simulated again: python workflows/reanalyse.py STORE"""

import sys

import numpy as np
import xarray as xr

import rtm


def main(store: str) -> xr.DataArray:
    study = rtm.open_study(store)
    errors = rtm.errors(study, p=2, kind="sup")
    print(errors[["error", "low", "high"]].reset_coords(drop=True).to_dataframe(), end="\n\n")

    rates = rtm.rates(study, p=[2, 4], kind="final")
    print(rates[["rate", "low", "high", "predicted"]].reset_coords(drop=True).to_dataframe(), end="\n\n")
    print(rates.attrs["warnings"] or "No warnings.")

    # The same L² sup error, without rtm. Keep skipna=False: xarray would otherwise drop the paths that diverged.
    ds = xr.open_zarr(store)
    squares = ((ds.solution - ds.reference) ** 2).sum("state", skipna=False)
    plain = (squares.mean(["seed", "path"], skipna=False) ** 0.5).max("time", skipna=False).compute()
    print("plain xarray agrees:", np.allclose(plain.fillna(np.inf), errors.error, rtol=1e-10, atol=0))
    return plain


if __name__ == "__main__":
    main(sys.argv[1])
