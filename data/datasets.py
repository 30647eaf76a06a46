"""The bundled data sets."""

from importlib.resources import files

import pandas as pd

from missbma.data.errors import choose

DATASETS = ("ozone", "uscrime", "fls", "holzinger", "chile", "pima", "lung")


def load_dataset(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        - ``"ozone"``: ozone and weather in Los Angeles, 1976, with real gaps (Breiman and
          Friedman, 1985; from R's mlbench, GPL-2).
        - ``"uscrime"``: crime in 47 US states, logged except for ``So`` (Ehrlich, 1973;
          Vandaele, 1978; from MASS, GPL-2 or GPL-3).
        - ``"fls"``: growth of 72 countries (Fernández, Ley and Steel, 2001; from BMS,
          BSD 3-clause).
        - ``"holzinger"``: nine test scores of 301 pupils (Holzinger and Swineford, 1939; from
          lavaan, GPL-2 or later).
        - ``"chile"``: a 1988 survey by FLACSO/Chile, with real gaps in numbers and factors
          (Fox, 2016; from carData, GPL-2 or later).
        - ``"pima"``: diabetes (``type``) in 300 Pima women, with real gaps (Smith et al., 1988;
          ``Pima.tr2`` from MASS, GPL-2 or GPL-3).
        - ``"lung"``: survival of 228 patients with lung cancer, with real gaps (North Central
          Cancer Treatment Group; Loprinzi et al., 1994; from survival, LGPL-2 or later).

    Returns
    -------
    pandas.DataFrame
        A fresh copy, with NaN at the gaps.

    Examples
    --------
    >>> load_dataset("ozone").shape
    (366, 10)
    """
    source = files("missbma.data.tables") / f"{choose('data set', name, DATASETS)}.csv"
    with source.open("rb") as stream:
        return pd.read_csv(stream)
