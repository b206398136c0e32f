"""FIX 4.2 and 4.4 without IO: the wire format, dictionaries and the session layer."""
