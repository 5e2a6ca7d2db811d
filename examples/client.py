"""A ZenQueue client in the standard library alone. Run it with: python3 examples/client.py [PORT]"""

import json
import socket
import sys


class QueueError(Exception):
    pass


class Client:
    def __init__(self, host="127.0.0.1", port=3000, token=None):
        connection = socket.create_connection((host, port))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = connection.makefile("rwb")
        connection.close()  # The stream keeps it open.
        if token is not None:
            self.call("hello", token=token)

    def call(self, action, *args, **kwargs):
        """Runs any action of docs/protocol.md, and returns its result."""
        self._stream.write(json.dumps([action, args, kwargs]).encode() + b"\r\n")
        self._stream.flush()
        line = self._stream.readline()
        if not line:
            raise ConnectionError("the server closed the connection")
        status, result = json.loads(line)
        if status == "error:timeout":
            raise TimeoutError("no message arrived in time")
        if status != "success":
            raise QueueError(result)
        return result

    def close(self):
        self._stream.close()


if __name__ == "__main__":
    client = Client(port=int(sys.argv[1]) if len(sys.argv) > 1 else 3000)
    client.call("push_many", "hello", {"id": 9007199254740993}, queue="python")
    print(client.call("pull", queue="python"))
    for lease in client.call("reserve", 10, timeout=1, queue="python"):
        print(lease["value"])
        client.call("ack", lease["receipt"])
    client.close()
