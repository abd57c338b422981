import os
import shutil

import pytest


@pytest.fixture
def need():
    """need("iverilog") skips the test where the tool is missing, and fails it under CI=true."""

    def check(tool):
        if shutil.which(tool) is None:
            message = f"{tool} is not installed"
            pytest.fail(message) if os.environ.get("CI") == "true" else pytest.skip(message)

    return check


@pytest.fixture
def cellguard(capsys):
    """Run the command line in this process: (exit status, standard output, standard error)."""
    from cellguard.cli import main

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return call
