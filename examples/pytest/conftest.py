"""A pytest fixture that stands in for a reader. Copy it beside your own tests."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tempfile import mkdtemp

import pytest


@pytest.fixture
def reader(
    request: pytest.FixtureRequest, tmp_path: Path
) -> Callable[..., AbstractContextManager[str]]:
    """`with reader(FILE, *FLAGS) as port:` plays a script or a capture on a pty.

    FILE is relative to the test, and FLAGS go to `tagwire replay`. Close the port
    within the block. Its end fails the test if the host has differed.
    """

    @contextmanager
    def play(file: str | Path, *flags: str) -> Iterator[str]:
        port = str(Path(mkdtemp(dir=tmp_path)) / "reader")
        command = [os.environ.get("TAGWIRE", "tagwire"), "replay"]
        command += [str(request.path.parent / file), "--as", "reader", "--link", port]
        command += ["--strict", "--format", "json", *flags]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as replay:
            try:
                _wait_until_ready(replay)
                try:
                    yield port
                except Exception as error:
                    # What tagwire saw is often the cause of the host's own error.
                    replay.terminate()
                    error.add_note(_failure(replay) or "tagwire found no difference")
                    raise
                if failure := _failure(replay):
                    pytest.fail(failure, pytrace=False)
            finally:
                replay.kill()

    return play


def _wait_until_ready(replay: subprocess.Popen[str]) -> None:
    said = ""
    for line in replay.stderr or ():
        if line.startswith("ready:"):
            return
        said += line
    pytest.fail(f"tagwire did not start:\n{said}", pytrace=False)


def _failure(replay: subprocess.Popen[str]) -> str | None:
    """Waits for the replay to end, and says why it has failed, if it has."""
    output, errors = replay.communicate()
    if replay.returncode == 0:
        return None
    if not output:
        return f"tagwire ended with {replay.returncode}:\n{errors}"
    result = json.loads(output)
    differences = [difference["message"] for difference in result["differences"]]
    reasons = differences + result["failures"] + result["warnings"]
    return "\n".join([*reasons, result["summary"]])
