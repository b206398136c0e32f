"""The three Kafka requests that every order waits for: a write, a read, and where a topic ends.

aiokafka finds the brokers and opens the connections. Its own way with a request costs several times as much.
"""
