"""Browser traders: their orders go through the FIX gateway like any others."""
