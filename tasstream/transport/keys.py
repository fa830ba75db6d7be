"""CURVE keys: who we are, and whom we trust."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth

from tasstream.errors import UserError


@dataclass(frozen=True)
class Keys:
    """One party's key pair and its allow-list: the public keys of the others, by name."""

    public: bytes
    secret: bytes = field(repr=False)
    trusted: dict[str, bytes]

    @classmethod
    def load(cls, secret_file: Path) -> Keys:
        """From NAME.key_secret; every *.key file beside it is trusted."""
        public, secret = _read(secret_file)
        if secret is None:
            raise UserError(f"{secret_file} holds no secret key; give the .key_secret file")
        others = sorted(secret_file.parent.glob("*.key"))
        return cls(public, secret, {path.stem: _read(path)[0] for path in others})

    def peer(self, name: str) -> bytes:
        """The public key of the party that we connect to."""
        if name not in self.trusted:
            raise UserError(f"there is no {name}.key beside the secret key; copy it there")
        return self.trusted[name]


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read the key {path} ({error}); see 'tasstream keygen'") from None
    if any(key is not None and len(key) != 40 for key in (public, secret)):
        raise UserError(f"{path} is damaged: a key has 40 characters; see 'tasstream keygen'")
    return public, secret


def make_keys(folder: Path, names: list[str]) -> None:
    """Write NAME.key and NAME.key_secret for each name; only the owner can read the secrets."""
    for name in names:
        if not re.fullmatch(r"\w[\w-]*", name):
            raise UserError(f"'{name}' cannot name a key; use letters, digits, - and _")
        if any(folder.glob(f"{name}.key*")):
            raise UserError(f"{folder} has a key '{name}' already; remove it to make a new one")
    folder.mkdir(parents=True, exist_ok=True)
    umask = os.umask(0o077)
    try:
        for name in names:
            public_file, _ = zmq.auth.create_certificates(folder, name)
            Path(public_file).chmod(0o644)
    finally:
        os.umask(umask)
