"""The cases, market models and studies that come with the package."""

import os
from pathlib import Path

from alm_ph.errors import InputError

BUNDLED_MARKETS = {"usd-2010": "market.toml", "usd-2026": "usd-2026.toml", "eur-2025": "eur-2025.toml"}
DEFAULT_MARKET = "usd-2010"


def bundled_folder() -> Path:
    """Where the bundled cases are: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent / "scenarios"


def bundled_studies() -> dict[str, Path]:
    """The bundled study files by name. A checkout has them in experiments/."""
    installed = bundled_folder() / "studies"
    folder = installed if installed.is_dir() else bundled_folder().parent / "experiments"
    return dict(sorted((file.stem, file) for file in folder.glob("*.toml")))


def study_path(study: Path) -> Path:
    """The file of a study that is given by its path or by a bundled one's name. The user's own file wins."""
    studies = bundled_studies()
    if str(study) in studies and not os.path.isfile(study):  # noqa: PTH113
        return studies[str(study)]
    if not os.path.lexists(study):
        raise InputError(
            f"{study}: no such file, and no bundled study of that name; those are: {', '.join(studies)}"
        )
    return study


def market_path(market: str | Path | None) -> Path:
    """The file of a market model that is given by its path or by a bundled one's name."""
    name = str(market or DEFAULT_MARKET)
    return bundled_folder() / BUNDLED_MARKETS[name] if name in BUNDLED_MARKETS else Path(name)


def names_bundled_market(name: object, folders: list[Path]) -> bool:
    """Whether `name` is a bundled market's, and not that of a file in one of `folders`."""
    # Unlike Path's method, this answers False for a folder that may not be read.
    return str(name) in BUNDLED_MARKETS and not any(
        os.path.isfile(folder / str(name))  # noqa: PTH113
        for folder in folders
    )
