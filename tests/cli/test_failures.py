import os
import pty
import signal
import subprocess
import sys
import time

import pytest

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["count", "karate.txt", "triangle", "a<->b"], "position 2"),
        (["count", "bad.csv", "triangle"], "line 3"),
        (["match", "karate.txt", "triangle", "--out", "karate.txt"], "overwrite the input"),
        (["count", "karate.txt"], "PATTERN"),
    ],
)
def test_bad_input_exits_2_before_any_answer(benu, karate, tmp_path, words, message):
    (tmp_path / "bad.csv").write_text("src,dst\n1,2\n2,\n3,1\n")
    done = benu(*words, status=2)
    assert message in done.stderr
    assert done.stdout == ""


def test_debug_shows_the_traceback(benu):
    assert "Traceback" in benu("info", "absent.csv", "--debug", status=2).stderr


def test_a_timeout_exits_1_and_leaves_nothing(benu, dense, tmp_path):
    done = benu("match", dense, "cycle9", "--out", "x.parquet", "--timeout", 0.05, status=1)
    assert "0.05 s" in done.stderr
    assert os.listdir(tmp_path) == [dense]


@pytest.mark.parametrize(("out", "number"), [("x.csv", signal.SIGINT), ("x", signal.SIGTERM)])
def test_an_interrupt_exits_130_and_leaves_nothing(start, dense, tmp_path, out, number):
    child = start("match", dense, "cycle9", "--out", out, **PIPES)
    while child.poll() is None and os.listdir(tmp_path) == [dense]:
        time.sleep(0.01)
    child.send_signal(number)
    assert child.communicate(timeout=60)[1].endswith(b"benu: interrupted\n")
    assert child.returncode == 130
    assert os.listdir(tmp_path) == [dense]


def test_an_interrupt_inside_generated_code_exits_130(tmp_path):
    """Importing a dataclass runs such code, so an early signal may land there."""
    (tmp_path / "early.py").write_text(
        "import signal\n"
        "from benu_core._cli import commands, main\n"
        "commands.dispatch = lambda _: exec('signal.raise_signal(signal.SIGTERM)')\n"
        "main()\n"
    )
    done = subprocess.run([sys.executable, "-m", "early"], cwd=tmp_path, **PIPES)
    assert (done.returncode, done.stderr) == (130, b"benu: interrupted\n")


def test_a_terminal_shows_progress_until_ctrl_c(start, dense):
    terminal, screen = pty.openpty()
    env = os.environ | {"TERM": "xterm"}
    child = start("count", dense, "cycle12", "--induced", stderr=screen, env=env)
    os.close(screen)
    shown = b""
    while b"left" not in shown:
        shown += os.read(terminal, 4096)
    child.send_signal(signal.SIGINT)
    assert child.wait(60) == 130
    assert b"cycle12" in shown
    os.close(terminal)


def test_a_closed_pipe_ends_the_listing_quietly(start, dense):
    child = start("match", dense, "cycle9", "--quiet", **PIPES)
    assert child.stdout.readline().startswith(b"v1,v2")
    child.stdout.close()
    assert child.wait(60) == 0
    assert child.stderr.read() == b""


def test_a_full_disk_is_an_error(benu, karate):
    if not os.path.exists("/dev/full"):
        pytest.skip("this system has no /dev/full")
    done = benu("match", "karate.txt", "triangle", "--out", "/dev/full", status=1)
    assert "No space left" in done.stderr
