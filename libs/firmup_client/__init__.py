"""An async FIX client for subscribers."""
