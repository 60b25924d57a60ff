"""Everything that knows of MQTT. The client library is imported only once a run connects."""
