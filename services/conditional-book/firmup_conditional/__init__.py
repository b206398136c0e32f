"""The conditional book: decides who is invited to firm up."""
