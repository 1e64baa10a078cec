"""Progress lines for whoever is watching. They are logs: no data values and no results."""

import logging

progress = logging.getLogger("interlook.progress")


def count_progress(done: int, total: int) -> None:
    progress.info("%d of %d", done, total, extra={"done": done, "total": total})


def warn_once(text: str) -> None:
    """For what a watcher would else repeat at every pass."""
    progress.warning("%s", text, extra={"once": True})
