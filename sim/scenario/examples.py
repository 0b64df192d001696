"""The bundled scenarios."""

from pathlib import Path

from planner.common.errors import InputError, did_you_mean

# A wheel has them inside the package, and a checkout at its top.
_IN_WHEEL = Path(__file__).parent / "bundled"
_IN_CHECKOUT = Path(__file__).parents[2] / "scenarios"


def examples() -> dict[str, Path]:
    """Each example's file, by its name."""
    folder = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def summary(path: Path) -> str:
    """An example's first line, which says what it shows."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def locate(name: str | Path) -> Path:
    """The file of this name if there is one, or else the bundled example."""
    known = examples()
    try:
        if Path(name).exists() and not (Path(name).is_dir() and str(name) in known):
            return Path(name)
    except (OSError, ValueError):
        pass  # too long to be a file's name, for instance
    if str(name) not in known:
        hint = did_you_mean(str(name), known) or " `codedflow examples` lists the examples."
        raise InputError(f"There is no file or bundled example named {str(name)!r}.{hint}")
    return known[str(name)]
