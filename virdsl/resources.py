"""Find the grammar, the model library and the extras, in a wheel or in a checkout."""

from pathlib import Path

_EXTRAS = {
    "native": "numba",
    "plot": "matplotlib",
    "arviz": "arviz",
    "excel": "openpyxl",
    "parquet": "pyarrow",
    "dask": '"dask[array,dataframe,distributed]"',
}


def resource_folder(name: str) -> Path:
    package = Path(__file__).resolve().parent
    shipped = package / name
    return shipped if shipped.is_dir() else package.parent / name


def install_advice(extra: str) -> str:
    """Someone who installed a wheel or a git URL has no project folder, so the library itself is named too."""
    return f'Run `pip install ".[{extra}]"` in the project\'s folder, or `pip install {_EXTRAS[extra]}`.'
