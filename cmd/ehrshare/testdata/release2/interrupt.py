"""Runs an ehrshare command, and kills it just before it publishes on a subject.

    interrupt.py PART-OF-SUBJECT COMMAND...

The command reaches the broker at EHRSHARE_URL through a relay on loopback, which looks for the subject.
"""
import os
import select
import socket
import subprocess
import sys
from urllib.parse import urlsplit

subject = sys.argv[1].encode()
url = urlsplit(os.environ["EHRSHARE_URL"])
listener = socket.create_server(("127.0.0.1", 0))
listener.settimeout(60)
relay_url = "nats://127.0.0.1:%d" % listener.getsockname()[1]
command = subprocess.Popen(sys.argv[2:], env=dict(os.environ, EHRSHARE_URL=relay_url))
try:
    client, _ = listener.accept()
    broker = socket.create_connection((url.hostname, url.port))
    sent = b""
    while True:
        source = select.select([client, broker], [], [])[0][0]
        data = source.recv(1 << 16)
        if not data:
            sys.exit("the connection ended before the subject came")
        if source is broker:
            client.sendall(data)
            continue
        sent += data
        if subject in sent:
            break
        broker.sendall(data)
finally:
    command.kill()
    command.wait()
