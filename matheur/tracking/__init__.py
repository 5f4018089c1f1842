"""Logging solves and studies to MLflow, which runs in a process of its own."""

from matheur.tracking.logbook import Logbook
from matheur.tracking.tracker import Tracker

__all__ = ["Logbook", "Tracker"]
