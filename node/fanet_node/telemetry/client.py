"""The MQTT client of a node or of the ground station. paho's thread does all that can block."""

import select
import socket
import ssl
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple, Protocol

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from fanet_firmware_bridge.errors import FanetError
from fanet_node.ipv4 import DSCP
from fanet_node.packet import TrafficClass
from fanet_node.telemetry.access import Access
from fanet_node.telemetry.link import MOST_QUEUED, Publication
from fanet_node.telemetry.mailbox import Mailbox

DISCARDED = "discarded messages"

_WINDOW = 20
"""Messages in paho's hands. When its own queue is full it refuses the newest, so we keep ours."""
_MOST_UNREAD = 100
_CONNECT_TIMEOUT_S = 5.0
_STALL_MS = 8000
"""Then a new connection gets through sooner than TCP's next retransmission."""
_RECONNECT_DELAYS_S: tuple[Any, ...] = 0.25, 4.0  # paho declares whole seconds, and takes any
_FAREWELL_S = 0.5
_MOST_RINGS = 4096


class Trouble(NamedTuple):
    """Why there is no connection."""

    text: str
    is_refusal: bool = False
    """The keys are wrong, so trying again is unlikely to help."""


class Subscriber(Protocol):
    """A client's user, who is called from the mailbox."""

    def receive(self, topic: str, payload: bytes) -> None: ...

    def connected(self) -> None:
        """Each time that the broker has confirmed the subscription."""

    def disconnected(self, trouble: Trouble) -> None:
        """Each time that a connection has ended or an attempt has failed."""

    def count(self, name: str, amount: int = 1) -> None: ...


class MqttClient:
    """A `Link` with a persistent session. It reconnects until it is closed."""

    def __init__(
        self,
        access: Access,
        mailbox: Mailbox,
        subscriber: Subscriber,
        *,
        keep: Callable[[str, bytes], None] | None = None,
        open_socket: Callable[[], socket.socket] | None = None,
        most_queued: int = MOST_QUEUED,
    ) -> None:
        """`keep` has each message on paho's thread, before it is acknowledged. If it raises
        FanetError, the message stays with the broker and the mailbox raises that error.
        `open_socket` is also called there, for a broker in another network namespace.
        """
        self._access, self._mailbox, self._subscriber = access, mailbox, subscriber
        self._keep = keep
        self._queue: deque[Publication] = deque(maxlen=most_queued)
        self._unacknowledged = 0
        self._is_connected = self._is_closed = False
        self._subscription = ""
        self._will: Publication | None = None
        self._room = threading.Semaphore(_MOST_UNREAD)
        self._hung_up = threading.Event()
        self._refusal: Trouble | None = None
        self._paho = paho = _Paho(access, open_socket)
        paho.on_connect, paho.on_connect_fail = self._on_connect, self._on_connect_fail
        paho.on_subscribe, paho.on_disconnect = self._on_subscribe, self._on_disconnect
        paho.on_message = self._on_message
        paho.on_publish = lambda *_: mailbox.post(self._acknowledged)

    def start(self, subscription: str, keepalive_s: int, will: Publication | None = None) -> None:
        self._subscription, self._will = subscription, will
        if will:
            self._paho.will_set(will.topic, will.payload, 1, will.retain)
        self._paho.connect_async(self._access.host, self._access.port, keepalive_s)
        self._paho.loop_start()

    def publish(self, publication: Publication) -> None:
        """The oldest in the queue gives way when it is full."""
        if len(self._queue) == self._queue.maxlen:
            self._subscriber.count(DISCARDED)
        self._queue.append(publication)
        self._send_queued()

    @property
    def backlog(self) -> int:
        """How many messages wait for their turn."""
        return len(self._queue)

    def close(self) -> None:
        """Leave. This waits only a moment, since the broker may be out of reach."""
        self._is_closed = True
        self._room.release()
        self._hung_up.clear()
        if self._will and self._is_connected:  # a broker drops the will of one who says goodbye
            self._send(self._will)
        self._paho.disconnect()
        if self._is_connected:
            self._hung_up.wait(_FAREWELL_S)
        # A connection that is being made just now would outlive `disconnect`.
        threading.Thread(target=self._paho.loop_stop, daemon=True).start()

    def _send_queued(self) -> None:
        while self._queue and self._is_connected and self._unacknowledged < _WINDOW:
            self._send(self._queue.popleft())

    def _send(self, publication: Publication) -> None:
        """paho keeps it until it is acknowledged, and sends it again on each new connection."""
        self._unacknowledged += 1
        self._paho.publish(publication.topic, publication.payload, 1, publication.retain)

    def _acknowledged(self) -> None:
        self._unacknowledged -= 1
        self._send_queued()

    def _connected(self) -> None:
        if not self._is_closed:
            self._is_connected = True
            self._send_queued()
            self._subscriber.connected()

    def _disconnected(self, trouble: Trouble) -> None:
        self._is_connected = False
        if not self._is_closed:
            self._subscriber.disconnected(trouble)

    def _deliver(self, topic: str, payload: bytes) -> None:
        self._room.release()
        if not self._is_closed:
            self._subscriber.receive(topic, payload)

    # What follows runs on paho's thread.

    def _on_connect(
        self, paho: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, __: Any
    ) -> None:
        if self._is_closed:
            paho.disconnect()
        elif reason.is_failure:
            self._refusal = Trouble(f"it refuses the user {self._access.user!r} ({reason})", True)
        else:
            # Whatever `flags` says: a broker that was killed may have a session without this.
            paho.subscribe(self._subscription, 1)

    def _on_subscribe(
        self, paho: Client, _: Any, mid: int, reasons: list[ReasonCode], __: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            trouble = Trouble(f"it does not let us subscribe to {self._subscription}", True)
            self._mailbox.post(self._disconnected, trouble)
        else:
            self._mailbox.post(self._connected)

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exc_info()[1]  # paho calls this from its `except` clause, and tells no more
        if isinstance(error, ssl.SSLCertVerificationError):
            trouble = Trouble(f"its certificate is not trusted ({error.verify_message})", True)
        else:
            trouble = Trouble(str(getattr(error, "strerror", None) or error))
        self._mailbox.post(self._disconnected, trouble)

    def _on_disconnect(self, *_: Any) -> None:
        self._hung_up.set()
        self._mailbox.post(self._disconnected, self._refusal or Trouble("the connection ended"))
        self._refusal = None

    def _on_message(self, paho: Client, _: Any, message: MQTTMessage) -> None:
        if not self._is_closed:
            self._room.acquire()
        if self._is_closed:
            return
        topic, payload = message.topic, bytes(message.payload)
        try:
            if self._keep:
                self._keep(topic, payload)
        except FanetError as error:
            self._room.release()
            self._mailbox.post(_raise, error)
            return
        paho.ack(message.mid, message.qos)
        self._mailbox.post(self._deliver, topic, payload)


def _raise(error: FanetError) -> None:
    raise error


class _Paho(Client):
    def __init__(self, access: Access, open_socket: Callable[[], socket.socket] | None) -> None:
        version = CallbackAPIVersion.VERSION2
        super().__init__(version, access.session, clean_session=False, manual_ack=True)
        self._open_socket = open_socket
        self.connect_timeout = _CONNECT_TIMEOUT_S
        self.max_inflight_messages = 0  # no limit but `_WINDOW`
        self.reconnect_delay_set(*_RECONNECT_DELAYS_S)
        if access.password is not None:
            self.username_pw_set(access.user, access.password)
        if access.tls:
            self.tls_set_context(ssl.create_default_context(cadata=access.authority))

    def _loop(self, timeout: float = 1.0) -> MQTTErrorCode:
        """paho's own uses select(), which takes no descriptor above 1023, as large runs have."""
        tcp, bell = self.socket(), self._sockpairR
        if tcp is None or bell is None or sys.platform != "linux":
            return super()._loop(timeout)
        if (fileno := tcp.fileno()) < 0:
            return super()._loop(timeout)  # which knows what a closed socket means
        is_buffered = isinstance(tcp, ssl.SSLSocket) and tcp.pending() > 0
        poll = select.poll()
        poll.register(fileno, select.POLLIN | select.POLLOUT * self.want_write())
        poll.register(bell, select.POLLIN)
        events = dict(poll.poll(0 if is_buffered else 1000 * timeout))
        with suppress(BlockingIOError):
            bell.recv(_MOST_RINGS)
        outcome = MQTTErrorCode.MQTT_ERR_SUCCESS
        if is_buffered or events.get(fileno, 0) & ~select.POLLOUT:
            outcome = self.loop_read()
        if not outcome and self.socket() and self.want_write():
            outcome = self.loop_write()
        return outcome if outcome or not self.socket() else self.loop_misc()

    def _create_socket_connection(self) -> socket.socket:
        """paho has no public hook that comes before the SYN, and would heed a proxy setting."""
        failure = OSError("its name has no address")
        for family, *_, address in socket.getaddrinfo(self.host, self.port, 0, socket.SOCK_STREAM):
            try:
                with ExitStack() as undo:
                    tcp = self._open_socket() if self._open_socket else socket.socket(family)
                    undo.enter_context(tcp)
                    _tune(tcp)
                    tcp.connect(address)
                    undo.pop_all()
                    return tcp
            except OSError as error:
                failure = error
            except FanetError as error:  # paho's thread would die of it
                failure = OSError(str(error))
        raise failure


def _tune(tcp: socket.socket) -> None:
    tcp.settimeout(_CONNECT_TIMEOUT_S)
    tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if tcp.family == socket.AF_INET:
        tcp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, DSCP[TrafficClass.PRIORITY_CONTROL] << 2)
    if sys.platform == "linux":
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALL_MS)
