"""Jobs for the tests of workers. They leave files in a folder, to show what ran where."""

import os
import signal
import time
import uuid


def note_start(folder):
    (folder / f"started-{os.getpid()}-{uuid.uuid4().hex}").touch()
    return folder


def square_but_die_once(folder, number):
    (folder / f"ran-{number}-{os.getpid()}").touch()
    if number == 5 and not (folder / "died").exists():
        (folder / "died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number * number


def die(_folder, _number):
    os.kill(os.getpid(), signal.SIGKILL)


def wait_for_release(folder, number):
    (folder / f"ran-{number}-{os.getpid()}").touch()
    while not (folder / "release").exists():
        time.sleep(0.01)
