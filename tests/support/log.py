"""A daemon's log as it grows. Tests poll it, so each line is read only once."""

import json
import re
from collections import defaultdict
from threading import Lock

_EVENT = re.compile(rb'"event": "(\w+)"')


class Log:
    def __init__(self, path):
        self._path, self._offset = path, 0
        self._events, self._lock = defaultdict(list), Lock()

    def events(self, name):
        with self._lock, self._path.open("rb") as file:
            file.seek(self._offset)
            for line in file.read().split(b"\n")[:-1]:
                if found := _EVENT.search(line):
                    self._events[found[1].decode()].append(json.loads(line))
                self._offset += len(line) + 1
            return list(self._events[name])
