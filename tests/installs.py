"""Copies of the project, to change as an upgrade would."""

import shutil

from tests.support import ROOT


def copy_of_project(folder):
    for top in ("planner", "sim"):
        shutil.copytree(ROOT / top, folder / top, ignore=shutil.ignore_patterns("__pycache__"))
    return folder
