"""What every compiled protocol is built from: payloads, queues, timers, and the way over a link."""
