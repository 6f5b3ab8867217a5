import subprocess
import sys

# Only the event that precedes a lookup is raised, so nothing is sent even if the guard is broken.
ANNOUNCE = "import sys; sys.audit('socket.getaddrinfo', {!r}, 80, 0, 0, 0)"


def test_a_child_process_may_look_up_loopback_alone(outside_log):
    def status(host):
        command = [sys.executable, "-c", ANNOUNCE.format(host)]
        return subprocess.run(command, capture_output=True, check=False).returncode

    assert [status(host) for host in ("127.0.0.1", "localhost", "maps.invalid")] == [0, 0, 1]
    assert outside_log.read_text() == "maps.invalid\n"
    outside_log.write_text("")
