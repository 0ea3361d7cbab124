"""Typing into a program that has a terminal."""

import os
import pty
import subprocess


def type_into(command, lines, **options):
    """Run `command` on a terminal, type `lines`, and return its exit status."""
    keyboard, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    # setsid makes it the controlling terminal, which a shell needs for job control.
    with subprocess.Popen(["setsid", "--ctty", *command], **streams, **options) as process:
        try:
            os.write(keyboard, "".join(f"{line}\n" for line in lines).encode())
            return process.wait(180)
        finally:
            os.close(keyboard)
            os.close(terminal)
            process.kill()
