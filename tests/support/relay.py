"""A TCP relay on loopback, which a test puts before a server to cut or stall the line."""

import contextlib
import socket
import threading

_CHUNK = 65536


def _spellings(text):
    """TDS sends text as UTF-16."""
    return text.encode(), text.encode("utf-16-le")


class _Line:
    def __init__(self, client, server):
        self.client, self.server = client, server
        self.sent = bytearray()
        self.is_open = True
        self.is_stalled = False
        self.ends_at_next_reply = False


class Relay:
    def __init__(self, port, host="127.0.0.1"):
        self._target = host, port
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=128)
        self.port = self._listener.getsockname()[1]
        self._lines = []
        self._changed = threading.Condition()
        self._stalls_new_lines = False
        self._refuses = False
        self._traps = []

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.go_down()

    # What it has seen

    @property
    def lines_made(self):
        return len(self._lines)

    @property
    def lines_open(self):
        return sum(line.is_open for line in self._lines)

    def times_sent(self, text):
        """How often clients have sent the text, whether or not it was passed on."""
        return sum(line.sent.count(spelling) for line in self._lines for spelling in _spellings(text))

    # Faults now

    def cut(self):
        """Ends the lines that are open. New ones work."""
        for line in list(self._lines):
            self._end(line)

    def go_down(self):
        """Ends the lines that are open, and each new one at once."""
        self._refuses = True
        self.cut()

    def stall(self, *, new_lines=True):
        """Holds back all bytes and closes nothing. Without `new_lines` it is a firewall that forgot the old ones."""
        with self._changed:
            self._stalls_new_lines = new_lines
            for line in self._lines:
                line.is_stalled = True

    def resume(self):
        with self._changed:
            self._stalls_new_lines = self._refuses = False
            self._traps.clear()
            for line in self._lines:
                line.is_stalled = False
            self._changed.notify_all()

    # Faults for when a client next sends a text

    def cut_before(self, text, times=1):
        """The server never gets the text."""
        self._traps += [(text, self._end)] * times

    def cut_after(self, text):
        """The server gets the text and acts on it, and its answer is lost."""
        self._traps.append((text, lambda line: setattr(line, "ends_at_next_reply", True)))

    def stall_before(self, text):
        self._traps.append((text, lambda line: setattr(line, "is_stalled", True)))

    # Carrying bytes

    def _accept(self):
        while True:
            try:
                client, _ = self._listener.accept()
            except OSError:
                return
            try:
                if self._refuses:
                    raise ConnectionRefusedError
                line = _Line(client, socket.create_connection(self._target))
            except OSError:
                client.close()
                continue
            with self._changed:
                line.is_stalled = self._stalls_new_lines
                self._lines.append(line)
            threading.Thread(target=self._serve, args=(line,), daemon=True).start()

    def _serve(self, line):
        with line.client, line.server:
            replies = threading.Thread(target=self._carry, args=(line, line.server, line.client), daemon=True)
            replies.start()
            self._carry(line, line.client, line.server)
            replies.join()

    def _carry(self, line, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                data = source.recv(_CHUNK)
                if source is line.client:
                    self._note(line, data)
                elif line.ends_at_next_reply:
                    break
                # A stall holds back a hang-up too.
                with self._changed:
                    self._changed.wait_for(lambda: not (line.is_stalled and line.is_open))
                if not (data and line.is_open):
                    break
                sink.sendall(data)
        self._end(line)

    def _note(self, line, data):
        with self._changed:
            known = len(line.sent)
            line.sent += data
            for trap in self._traps:
                text, spring = trap
                if any(line.sent.find(each, max(0, known - len(each) + 1)) >= 0 for each in _spellings(text)):
                    self._traps.remove(trap)
                    spring(line)
                    return

    def _end(self, line):
        with self._changed:
            if line.is_open:
                line.is_open = False
                for end in (line.client, line.server):
                    with contextlib.suppress(OSError):
                        end.shutdown(socket.SHUT_RDWR)
            self._changed.notify_all()
