"""The FIX gateway: sessions, order entry, firm-up windows and pre-trade checks."""
