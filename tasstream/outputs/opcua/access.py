"""Who may connect, and what a client may ask for."""

import hmac
import logging
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server import binary_server_asyncio
from asyncua.server.uaprocessor import UaProcessor
from asyncua.server.user_managers import UserManager

from tasstream.outputs.opcua.credentials import Credentials
from tasstream.outputs.opcua.internals import require_internals

log = logging.getLogger(__name__)

MAX_CLIENTS = 32
_MAX_UNSENT_BYTES = 32 * 2**20  # for one client, which is then cut off
_MAX_REQUEST_BYTES = 16 * 2**20
_LIMITS = {
    "max_connections": MAX_CLIENTS,
    "max_monitored_item_queue_size": 20,
    "max_unacked_messages_per_subscription": 20,
}
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


def _requests(names: str) -> set[ua.NodeId]:
    ids = (getattr(ua.ObjectIds, f"{n}Request_Encoding_DefaultBinary") for n in names.split())
    return set(map(ua.NodeId, ids))


_DISCOVERY = _requests("FindServers GetEndpoints CloseSecureChannel")
_LOGIN = _DISCOVERY | _requests("CreateSession ActivateSession CloseSession")
_READING = _LOGIN | _requests(
    "Read Browse TranslateBrowsePathsToNodeIds RegisterNodes UnregisterNodes Publish Republish "
    "CreateSubscription ModifySubscription DeleteSubscriptions TransferSubscriptions "
    "SetPublishingMode CreateMonitoredItems ModifyMonitoredItems DeleteMonitoredItems "
    "SetMonitoringMode"
)


class _Users(UserManager):
    """Nobody is an administrator, whatever name they give."""

    def __init__(self, passwords: dict[str, str] | None) -> None:
        self._passwords = passwords

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        if self._passwords is not None:
            right = self._passwords.get(username or "")
            if not (right and hmac.compare_digest(right.encode(), (password or "").encode())):
                log.warning("OPC UA refused the login of %.40r", username)
                return None
        return User(UserRole.User, username)


class _Connection(UaProcessor):
    """One client's requests, held to the lists above.

    asyncua keeps an unencrypted channel open for discovery, and applies no permissions to it.
    """

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        encrypted = self._connection.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        if self.iserver.certificate is not None and not encrypted:
            allowed = _DISCOVERY
        else:
            allowed = _READING if self.session and self.session.is_activated() else _LOGIN
        if typeid not in allowed:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadUserAccessDenied)
        return await super()._process_message(typeid, requesthdr, seqhdr, body)

    def send_response(self, *arguments: Any, **options: Any) -> None:
        if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            log.warning("OPC UA cut off %s, which does not read what it asks for", self.name)
            self._transport.abort()
        elif not self._transport.is_closing():
            super().send_response(*arguments, **options)


async def guarded_server(credentials: Credentials | None) -> Server:
    """Open to all without credentials; with them, encrypted and for their users alone."""
    require_internals(binary_server_asyncio, "UaProcessor")
    require_internals(UaProcessor, "_process_message", "send_response")
    vars(binary_server_asyncio)["UaProcessor"] = _Connection  # asyncua offers no hook for this
    server = Server(user_manager=_Users(credentials.passwords if credentials else None))
    require_internals(server.iserver, "certificate", *_LIMITS)
    require_internals(server.limits, "max_message_size")
    for name, limit in _LIMITS.items():
        setattr(server.iserver, name, limit)
    server.limits.max_message_size = _MAX_REQUEST_BYTES
    await server.init()
    if credentials:
        await server.set_application_uri(credentials.application_uri)
        await server.load_certificate(credentials.certificate, "der")
        await server.load_private_key(credentials.private_key, format="pem")
        server.set_security_policy(_ENCRYPTED)
        server.set_identity_tokens([ua.UserNameIdentityToken])
    else:
        await server.set_application_uri("urn:localhost:tasstream")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
    return server
