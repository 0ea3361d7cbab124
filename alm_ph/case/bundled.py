"""The cases and the market models that come with the package."""

import os
from pathlib import Path

BUNDLED_MARKETS = {"usd-2010": "market.toml", "usd-2026": "usd-2026.toml", "eur-2025": "eur-2025.toml"}
DEFAULT_MARKET = "usd-2010"


def bundled_folder() -> Path:
    """Where the bundled cases are: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent / "scenarios"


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
