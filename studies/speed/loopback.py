"""Run a command in a network of its own that has only the loopback device: unshare -rn python loopback.py COMMAND.

Open MPI's launcher listens on every interface, whichever it is told to use.
"""

import fcntl
import os
import socket
import struct
import sys

SET_FLAGS, UP = 0x8914, 1  # Linux's SIOCSIFFLAGS and IFF_UP.

if __name__ == "__main__":
    fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sh22x", b"lo", UP))
    os.execv(sys.argv[1], sys.argv[1:])
