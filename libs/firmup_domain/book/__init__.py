"""What the conditional book and the firm book have in common. They share this code, and no state."""
