"""Figures, pages, e-mail bodies and table exports, drawn from stored results. It has no public names."""

__all__: list[str] = []
