"""The firmup command, the local stack and the simulator."""
