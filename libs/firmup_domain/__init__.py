"""The venue's vocabulary: prices, rulebooks, orders, events and configuration. No IO."""
