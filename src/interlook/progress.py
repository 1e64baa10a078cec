"""Progress lines for whoever is watching. They are logs: no data values and no results."""

import logging

progress = logging.getLogger("interlook.progress")
