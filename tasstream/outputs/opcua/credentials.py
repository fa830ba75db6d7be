"""The server's certificate and its users, in a folder of keys."""

import secrets
import socket
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from tasstream.errors import UserError
from tasstream.formats.text import read_lines
from tasstream.transport.secret_files import write_secret

CERTIFICATE, PRIVATE_KEY, USERS = "opcua.der", "opcua.pem", "opcua.users"
_VALID_DAYS = 3650
_LEAST_PASSWORD = 12


@dataclass(frozen=True)
class Credentials:
    certificate: bytes  # DER
    application_uri: str  # which clients compare with the server's
    private_key: bytes = field(repr=False)  # PEM
    passwords: dict[str, str] = field(repr=False)

    @classmethod
    def load(cls, folder: Path) -> "Credentials":
        mend = f"`tasstream keygen {folder} --opcua` makes {CERTIFICATE}, {PRIVATE_KEY} and {USERS}"
        try:
            der, pem = (folder / CERTIFICATE).read_bytes(), (folder / PRIVATE_KEY).read_bytes()
            certificate = x509.load_der_x509_certificate(der)
            key = serialization.load_pem_private_key(pem, None)
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            uri = names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except (OSError, ValueError, TypeError, IndexError, x509.ExtensionNotFound) as error:
            raise UserError(f"cannot use the keys in {folder} ({error!s:.150}); {mend}") from None
        if key.public_key() != certificate.public_key():
            raise UserError(f"{folder / PRIVATE_KEY} is not the key of {CERTIFICATE}; {mend}")
        return cls(der, uri, pem, _read_users(folder / USERS))


def make_credentials(folder: Path) -> None:
    """A certificate for this machine's name, and the user `display` with a random password."""
    from asyncua.crypto import cert_gen

    for name in CERTIFICATE, PRIVATE_KEY, USERS:
        if (folder / name).exists():
            raise UserError(f"{folder} has {name} already; remove its opcua.* to make new ones")
    folder.mkdir(parents=True, exist_ok=True)
    host, key = socket.gethostname().encode("idna").decode(), cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{host}:tasstream"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, "tasstream", {}, names, uses, _VALID_DAYS
    )
    write_secret(folder / PRIVATE_KEY, cert_gen.dump_private_key_as_pem(key))
    write_secret(folder / USERS, f"display:{secrets.token_urlsafe(18)}\n".encode())
    (folder / CERTIFICATE).write_bytes(certificate.public_bytes(serialization.Encoding.DER))


def _read_users(path: Path) -> dict[str, str]:
    passwords = {}
    for number, line in enumerate(read_lines(path), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            name, _, password = map(str.strip, line.partition(":"))
            if not name or len(password) < _LEAST_PASSWORD or name in passwords:
                raise UserError(
                    f"{path}, line {number}: write each user once, as NAME:PASSWORD, with a "
                    f"password of {_LEAST_PASSWORD} characters or more"
                )
            passwords[name] = password
    if not passwords:
        raise UserError(f"{path} names no user; add a line NAME:PASSWORD")
    return passwords
