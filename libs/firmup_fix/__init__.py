"""FIX 4.2 and 4.4: codec, dictionary and session layer. No IO."""
