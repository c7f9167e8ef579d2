"""Tests that need a tool which a developer's machine may lack."""

import os

import pytest


def require(condition, reason):
    """Skip the test unless the condition holds. CI installs every tool, so there it fails instead."""
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
