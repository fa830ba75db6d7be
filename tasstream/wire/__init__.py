"""Messages, their encoding, and sequence accounting. Nothing here touches a socket."""
