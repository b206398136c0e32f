"""The firm book: executes every trade."""
