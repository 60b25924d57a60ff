"""One pipeline on many workers, over NATS JetStream. The client is imported only on connecting."""
