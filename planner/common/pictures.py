"""Pictures for notebooks. The planner draws nothing: it asks the entry point that does."""


def picture_of(subject: object) -> str | None:
    """A network or a plan as SVG; None if it is too large, or if nothing is installed to draw."""
    from importlib.metadata import entry_points

    for painter in entry_points(group="codedflow.pictures", name="svg"):
        svg: str | None = painter.load()(subject)
        return svg
    return None
