"""The demo's simulated rovers, which position themselves with what the service sends them."""
