"""A worker in the standard library alone. Each job names a file, and the worker counts its words.

Start a server, run `python3 examples/worker.py [HTTP_URL]`, and then: zenqueue push -q files README.md

It outlasts a restart of the server. On SIGTERM or Ctrl-C it finishes its job and exits; a second one ends it at once.
A job may take any time, since its lease is extended. If the server is away for a whole lease, the job may run twice.
"""

import itertools
import json
import os
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = (sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:3080").rstrip("/")
QUEUE = "files"
TOKEN = os.environ.get("ZENQUEUE_TOKEN")
LEASE_SECONDS = float(os.environ.get("LEASE_SECONDS", 30))  # How soon a dead worker's job goes to another.

stopping = False


def handle(path):
    print(f"{path}: {len(Path(path).read_bytes().split())} words", flush=True)


class Unavailable(Exception):
    """The server is down, stopping, busy or full. The same request may work later."""


def call(action, *args, **kwargs):
    """Runs an action of docs/protocol.md. A wait that runs out returns None."""
    headers = {"Authorization": f"Bearer {TOKEN}"} if TOKEN else {}
    request = Request(f"{URL}/{action}", json.dumps([args, kwargs]).encode(), headers)
    try:
        with urlopen(request, timeout=kwargs.get("timeout", 0) + 10) as reply:
            _status, result = json.load(reply)
        return result
    except HTTPError as error:
        if error.code >= 500 or error.code in (408, 429):
            raise Unavailable(error) from error
        advice = "; check ZENQUEUE_TOKEN" if error.code == 401 else ""
        sys.exit(f"{action} was refused with HTTP {error.code}{advice}: {error.read().decode(errors='replace')}")
    except (OSError, HTTPException) as error:
        raise Unavailable(error) from error


def back_off(error, failures):
    print(f"{URL} is unavailable ({error}); trying again", file=sys.stderr)
    time.sleep(0.1 * 2 ** min(failures, 4) * random.uniform(0.5, 1))


def settle(action, job, **kwargs):
    """Sends an ack or a release until it gets through. Sending one twice does no harm."""
    lease_end = time.monotonic() + LEASE_SECONDS
    for failures in itertools.count():
        try:
            if call(action, job["receipt"], **kwargs):
                print(f"the lease of job {job['id']} had ended, so it may run again", file=sys.stderr)
            return
        except Unavailable as error:
            if stopping and time.monotonic() > lease_end:
                sys.exit(f"gave up on the {action} of job {job['id']}, so it may run again")
            back_off(error, failures)


def run(job):
    # The job runs on another thread, so that this one is free to extend its lease.
    with ThreadPoolExecutor(max_workers=1) as pool:
        running = pool.submit(handle, job["value"])
        while not wait([running], timeout=LEASE_SECONDS / 4).done:
            try:
                call("extend", job["receipt"], lease=LEASE_SECONDS)
            except Unavailable:
                pass  # The next round tries again.
    error = running.exception()
    if error is None:
        settle("ack", job)
    else:
        reason = f"{type(error).__name__}: {error}"[:2000]  # The server refuses a very long one.
        settle("release", job, error=reason.encode(errors="replace").decode(), delay=10 * job["attempt"])


def on_signal(_number, _frame):
    global stopping
    stopping = True
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


def main():
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    failures = 0
    while not stopping:
        try:
            # The wait is short, so a signal need not cut it off, which could strand a job that is on its way.
            jobs = call("reserve", queue=QUEUE, lease=LEASE_SECONDS, timeout=1)
        except Unavailable as error:
            back_off(error, failures)
            failures += 1
            continue
        failures = 0
        if jobs and stopping:
            settle("release", jobs[0], refund=True)
        elif jobs:
            run(jobs[0])


if __name__ == "__main__":
    main()
