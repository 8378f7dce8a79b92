"""What mpiexec starts in place of a rank: it hands its place to a fork of the study, and waits for it."""

import json
import os
import socket
import sys

with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as study:
    study.connect(sys.argv[1])
    lines = [int(os.environ["PMI_FD"])] if "PMI_FD" in os.environ else []
    socket.send_fds(study, [json.dumps(dict(os.environ)).encode()], lines)
    study.recv(1)
